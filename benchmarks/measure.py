"""Clocks, peak memory and separate processes, for the benchmarks."""

import multiprocessing
import os
import platform
import re
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from subprocess import DEVNULL, PIPE
from typing import TypeVar

K = TypeVar("K")
T = TypeVar("T")

RSS_UNIT = 1 if sys.platform == "darwin" else 1024


def timed(work: Callable[[], T], clock: Callable[[], float] = time.perf_counter) -> tuple[float, T]:
    """The seconds of one call, and its result."""
    start = clock()
    result = work()
    return clock() - start, result


def in_turns(works: Mapping[K, Callable[[], object]], rounds: int) -> dict[K, float]:
    """The mean seconds of a call of each warm work. In a round, each in turn repeats for at least a second.

    A shared or throttled machine changes its speed from minute to minute. Turns spread that over all works.
    """
    means: dict[K, list[float]] = {name: [] for name in works}
    for _ in range(rounds):
        for name, work in works.items():
            seconds: list[float] = []
            while sum(seconds) < 1:
                seconds.append(timed(work)[0])
            means[name].append(statistics.fmean(seconds))
    return {name: statistics.fmean(seconds) for name, seconds in means.items()}


def peak_memory() -> int:
    """The most bytes that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * RSS_UNIT


def new_process() -> ProcessPoolExecutor:
    """A process that shares no memory and no warm graph with another."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def apart(work: Callable[..., T], *arguments: object) -> T:
    """Call `work` in a new process."""
    with new_process() as process:
        return process.submit(work, *arguments).result()


def run_command(command: Sequence[str], threads: int | None = None) -> int:
    """Run a command, with so many OpenMP threads if given. Returns its peak memory."""
    environment = os.environ | ({"OMP_NUM_THREADS": str(threads)} if threads else {})
    with subprocess.Popen(command, stdout=DEVNULL, stderr=PIPE, text=True, env=environment) as process:
        remarks = "".join(process.stderr or ())
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"{command} failed:\n{remarks}")
    return usage.ru_maxrss * RSS_UNIT


def processor() -> str:
    """The CPU's name."""
    info = Path("/proc/cpuinfo")
    pattern = r"cpu family\s*: (\d+)\nmodel\s*: (\d+)\nmodel name\s*: (.*)"
    if found := info.exists() and re.search(pattern, info.read_text()):
        return f"{found[3]} (family {found[1]}, model {found[2]})"
    return platform.processor() or platform.machine()
