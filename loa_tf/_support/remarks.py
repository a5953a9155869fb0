"""Collecting the warnings of work that runs in several threads, each for the work that gave it."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

_texts: ContextVar[list[str] | None] = ContextVar("texts", default=None)  # `side_by_side` passes it on
_lock, _hook = threading.Lock(), ExitStack()
_listeners: list[None] = []  # the first installs the hook, which all threads share, and the last removes it


@contextmanager
def held_back() -> Iterator[list[str]]:
    """A list that fills with the warnings of this work, in place of their usual way. Others' go on."""
    texts: list[str] = []
    token = _texts.set(texts)
    with _lock:
        if not _listeners:
            _install()
        _listeners.append(None)
    try:
        yield texts
    finally:
        _texts.reset(token)
        with _lock:
            _listeners.pop()
            if not _listeners:
                _hook.close()


def _install() -> None:
    _hook.enter_context(warnings.catch_warnings(action="always", category=UserWarning))
    usual = warnings.showwarning

    def show(message: Warning | str, *more: Any, **named: Any) -> None:
        if (texts := _texts.get()) is None:
            usual(message, *more, **named)
        else:
            texts.append(str(message))

    warnings.showwarning = show
