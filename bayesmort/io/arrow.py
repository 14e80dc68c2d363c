"""Arrow tables, and the files that hold them: Parquet and Feather."""

import pandas as pd
import pyarrow as pa


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """The table in pandas, with decimals as floats and a stored index as ordinary columns."""
    for position, column in enumerate(table.schema):
        if pa.types.is_decimal(column.type):
            table = table.set_column(position, column.name, table.column(position).cast(pa.float64()))
        elif pa.types.is_dictionary(column.type) and pa.types.is_string_view(column.type.value_type):
            plain = pa.dictionary(pa.int32(), pa.large_string(), column.type.ordered)
            table = table.set_column(position, column.name, table.column(position).cast(plain))
    frame = table.to_pandas()
    named = [name for name in frame.index.names if name not in (None, "line", "row", "file") and name not in frame]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    frame.attrs = {}
    return frame


def read_parquet(data: bytes) -> pd.DataFrame:
    """The table in a Parquet file."""
    import pyarrow.parquet

    return from_arrow(pyarrow.parquet.ParquetFile(pa.BufferReader(data)).read())


def read_feather(data: bytes) -> pd.DataFrame:
    """The table in a Feather (Arrow IPC) file."""
    return from_arrow(pa.ipc.open_file(data).read_all())
