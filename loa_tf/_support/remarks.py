"""Collecting the warnings of work that runs in several threads, each for the work that gave it."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_local = threading.local()


@contextmanager
def listening() -> Iterator[None]:
    """Around the threads: a warning goes to its thread's `remarks`, or else its usual way."""
    with warnings.catch_warnings(action="always", category=UserWarning):
        usual = warnings.showwarning

        def show(message: Warning | str, *more: object, **named: object) -> None:
            if (texts := getattr(_local, "texts", None)) is None:
                usual(message, *more, **named)  # type: ignore[arg-type]
            else:
                texts.append(str(message))

        warnings.showwarning = show  # type: ignore[assignment]
        yield


@contextmanager
def remarks() -> Iterator[list[str]]:
    """A list that fills with this thread's warnings."""
    outer, _local.texts = getattr(_local, "texts", None), []
    try:
        yield _local.texts
    finally:
        _local.texts = outer


@contextmanager
def held_back() -> Iterator[list[str]]:
    """`remarks` for one thread alone. A filter that ignores its warnings would drop other threads' too."""
    with listening(), remarks() as texts:
        yield texts
