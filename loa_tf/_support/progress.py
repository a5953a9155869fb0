"""A progress bar on standard error, for work that turns out to be long."""

import sys
from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")


def shown(items: Iterable[T], count: int, unit: str, progress: bool = True) -> Iterable[T]:
    """`items`, with a bar if there are several. A log file gets a line every half minute."""
    if not progress or count <= 1:
        return items
    from tqdm import tqdm

    interval = 0.2 if sys.stderr.isatty() else 30
    return tqdm(items, "Reconstructing", count, False, unit=unit, mininterval=interval, delay=1.0)
