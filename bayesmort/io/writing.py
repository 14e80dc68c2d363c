"""Our own CSV files, safe to open in a spreadsheet."""

import os
import re
from typing import Any

import pandas as pd

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
# A spreadsheet set to split on semicolons or tabs starts a new cell after each, whatever the quotes.
_FORMULA_START = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])')


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run gets a leading apostrophe, the usual mark of literal text."""
    if pd.api.types.is_number(value) or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return value
    text = re.sub("\r\n?", "\n", str(value))
    return text if _NUMBER.fullmatch(text) else _FORMULA_START.sub("'", text)


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write UTF-8 without the index: numbers in full precision, missing values empty, and no text as a formula."""
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            cells = [_inert(value) for value in frame.iloc[:, position].to_numpy(dtype=object)]
            safe.isetitem(position, pd.Series(cells, index=frame.index, dtype=object))
    header = [str(_inert(name)) for name in frame.columns]
    with open(path, "w", encoding="utf-8", newline="") as file:
        safe.to_csv(file, index=False, header=header, lineterminator="\n")
