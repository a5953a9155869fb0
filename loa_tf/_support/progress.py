"""The one progress bar. It is on standard error, and appears only once the work has turned out to be long."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from tqdm import tqdm

T = TypeVar("T")


def bar(title: str, total: float | None, progress: bool = True, **options: Any) -> "tqdm":
    """A bar to `update`, as a context manager. A log gets a line every half minute. `options` are tqdm's."""
    from tqdm import tqdm

    usual = {"leave": False, "delay": 1.0, "mininterval": 0.2 if sys.stderr.isatty() else 30}
    return tqdm(desc=title, total=total, disable=not progress, **usual | options)


def shown(
    items: Iterable[T], count: int, unit: str, progress: bool = True, title: str = "Reconstructing"
) -> Iterable[T]:
    """`items`, with a bar if there are several."""
    return bar(title, count, iterable=items, unit=unit) if progress and count > 1 else items
