"""Streaming simulated records, as many as the full BUNMD has, into cells: against DuckDB's bare group-by."""

import os
import tempfile
from importlib.util import find_spec
from pathlib import Path

from benchmarks.harness import Row, Skipped, best_time, run_function

# The CSV file takes 36 bytes a record in the temporary folder. Set the variable for a quicker run.
RECORDS = int(os.environ.get("BAYESMORT_BENCH_RECORDS", 50_000_000))
COLUMNS = ["birthplace", "sex", "byear", "death_age"]
MOST_MEGABYTES = 2_000


def write_records(path: str, records: int) -> None:
    """Evenly spread records with a continuous weight. They fall into 6,480 cells."""
    import duckdb

    query = """
        SELECT ['Cuba', 'England', 'Italy', 'Mexico', 'Native Born White', 'Poland'][1 + (hash(i) % 6)::INT] birthplace,
            1 + (hash(i + 1e9) % 2)::INT sex,
            1900 + (hash(i + 2e9) % 30)::INT byear,
            1988 + (hash(i + 3e9) % 18)::INT dyear,
            dyear - byear death_age,
            round(1 + hash(i + 4e9) % 1000000 / 1e5, 5) weight
        FROM range($records) numbers(i)
    """
    duckdb.execute("SET enable_progress_bar = false")
    duckdb.execute(f"COPY ({query}) TO $path", {"records": records, "path": path})


def time_cells(path: str, records: int) -> float:
    from bayesmort.io import read_cells

    def work() -> None:
        assert read_cells(path, COLUMNS, weights="weight")["records"].sum() == records

    return best_time(work, 2)


def time_group_by(path: str) -> float:
    import duckdb

    table = "read_csv($path)" if path.endswith(".csv") else "read_parquet($path)"
    query = f"SELECT {', '.join(COLUMNS)}, count(*), sum(weight), sum(weight * weight) FROM {table} GROUP BY ALL"
    duckdb.execute("SET enable_progress_bar = false")
    return best_time(lambda: duckdb.sql(query, params={"path": path}).to_arrow_table(), 2)


def _rows(kind: str) -> list[Row]:
    if find_spec("duckdb") is None:
        raise Skipped('DuckDB is absent: pip install "bayesmort[big]"')
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / f"records.{kind.lower()}")
        run_function(write_records, path, RECORDS // 10)
        tenth = float(run_function(time_cells, path, RECORDS // 10).output)
        run_function(write_records, path, RECORDS)
        usage, bare = run_function(time_cells, path, RECORDS), float(run_function(time_group_by, path).output)
    ours, work = float(usage.output), f"{RECORDS / 1e6:g} million weighted records into cells, {kind}"

    def at_most(times: int, title: str, baseline: float, name: str) -> Row:
        ratio = ours / baseline
        return Row(title, f"{ours:.3g} s", f"{name}: {baseline:.3g} s", f"{ratio:.2f}×", f"≤ {times}×", ratio <= times)

    return [
        at_most(2, work, bare, "DuckDB's bare group-by"),
        at_most(10, f"{work}: growth", tenth, "A tenth of the records"),
        Row(
            f"{work}: peak memory",
            f"{usage.megabytes:,.0f} MB",
            target=f"< {MOST_MEGABYTES:,} MB",
            met=usage.megabytes < MOST_MEGABYTES,
        ),
    ]


def stream_csv() -> list[Row]:
    return _rows("CSV")


def stream_parquet() -> list[Row]:
    return _rows("Parquet")


BENCHMARKS = [stream_csv, stream_parquet]
