"""Holding Ctrl-C and SIGTERM back until the run is saved."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def held_signals() -> Iterator[Callable[[], bool]]:
    """Yield a test of whether a signal has come. It takes its usual effect when the block ends.

    A second Ctrl-C acts at once. Signals that the process ignores stay ignored.
    """
    in_main = threading.current_thread() is threading.main_thread()
    usual = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if in_main}
    usual = {number: handler for number, handler in usual.items() if handler not in (signal.SIG_IGN, None)}
    received: list[int] = []

    def hold(number: int, _: object) -> None:
        received.append(number)
        if number == signal.SIGINT:
            signal.signal(number, usual[signal.SIGINT])
            os.write(2, b"\nSaving after this round. Ctrl-C again stops at once.\n")  # print is not reentrant

    for number in usual:
        signal.signal(number, hold)
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
