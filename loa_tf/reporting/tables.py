"""Tables as CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from loa_tf._support.files import write_text

Row = Sequence[object]

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|-inf", re.IGNORECASE)


def csv_cell(value: object) -> str:
    """A value as text. An apostrophe goes before text that a spreadsheet would run as a formula."""
    text = "" if value is None else str(value)
    formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if formula else text


def csv_text(rows: Iterable[Row]) -> str:
    """Rows as CSV. The header is the first row."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(csv_cell, row) for row in rows)
    return text.getvalue()


def write_csv(path: str | Path, rows: Iterable[Row], overwrite: bool = False) -> None:
    """Write rows as a CSV file, atomically."""
    write_text(path, csv_text(rows), overwrite)
