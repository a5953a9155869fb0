"""A row of the table, and its timing."""

import statistics
from collections.abc import Callable, Mapping
from typing import NamedTuple

from benchmarks.measure import timed

Work = Callable[[], object]
HEADERS = ("work", "input", "seconds", "beside", "its seconds", "times as long", "times faster")


class Row(NamedTuple):
    work: str
    input: str
    seconds: float
    peer: str
    theirs: float

    def cells(self) -> tuple:
        return *self, self.seconds / self.theirs, self.theirs / self.seconds


def rows(what: str, works: Mapping[str, Work], peer: tuple[str, Work], rounds: int) -> list[Row]:
    """Medians. The works take turns with their peer, since a machine's speed drifts."""
    turns = [[timed(work)[0] for work in (*works.values(), peer[1])] for _ in range(rounds)]
    *ours, theirs = map(statistics.median, zip(*turns, strict=True))
    return [Row(name, what, seconds, peer[0], theirs) for name, seconds in zip(works, ours, strict=True)]
