"""How many cores this process may use, and two ways to fill them."""

import functools
import os
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import copy_context
from operator import length_hint
from typing import Any, TypeVar

from loa_tf._support.errors import InputError
from loa_tf._support.memory import keep_freed_memory

T = TypeVar("T")
U = TypeVar("U")

_local = threading.local()


def allowed_cores() -> int:
    """The cores that the process is allowed to run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """`LOA_TF_THREADS` if it is set, else all the allowed cores."""
    setting = os.environ.get("LOA_TF_THREADS", "").strip()
    if not setting:
        return allowed_cores()
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"LOA_TF_THREADS must be a whole number of at least 1, not {setting!r}")
    return int(setting)


def free_cores() -> int:
    """The cores that the caller may fill: its share, if it runs inside `side_by_side` or `in_shares`."""
    return getattr(_local, "cores", 0) or thread_count()


def side_by_side(work: Callable[[T], U], items: Iterable[T], ahead: int = 2) -> Iterator[U]:
    """`map`, with the items shared among the cores. Each core works at most `ahead` items in advance."""
    keep_freed_memory()
    workers = min(free_cores(), length_hint(items, free_cores()))
    if workers <= 1:
        yield from map(work, items)
        return
    cores = free_cores() // workers
    with ThreadPoolExecutor(workers, initializer=lambda: setattr(_local, "cores", cores)) as pool:
        waiting: deque[Future[U]] = deque()
        try:
            for item in items:
                waiting.append(pool.submit(copy_context().run, work, item))
                if len(waiting) > ahead * workers:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            for future in waiting:
                future.cancel()


def in_shares(work: Callable[[int], U], shares: int) -> list[U]:
    """`work(0)`, `work(1)` and so on at once, for jobs so short that starting threads would cost too much."""
    if shares == 1:
        return [work(0)]
    cores = max(1, free_cores() // shares)

    def on_own_cores(share: int) -> U:
        before, _local.cores = getattr(_local, "cores", 0), cores
        try:
            return work(share)
        finally:
            _local.cores = before

    others = [_pool().submit(on_own_cores, share) for share in range(1, shares)]
    return [on_own_cores(0), *(other.result() for other in others)]


def shared(uses: Iterable[T]) -> Callable[[Callable[[T], U]], Callable[[T], U]]:
    """A cache for threads, given every call that is to come. A result is kept until its last use."""
    left, results = Counter(uses), dict[T, Any]()
    locks = {key: threading.Lock() for key in left}

    def cached(work: Callable[[T], U], key: T) -> U:
        with locks[key]:
            if key not in results:
                results[key] = work(key)
            left[key] -= 1
            return results[key] if left[key] else results.pop(key)

    return lambda work: functools.partial(cached, work)


def one_blas_thread() -> AbstractContextManager:
    """Keep NumPy's matrix products from competing with our own threads."""
    return _libraries().limit(limits=1, user_api="blas")


@functools.cache
def _libraries() -> Any:
    """The search takes milliseconds, and NumPy's BLAS is loaded before it."""
    before = set(os.environ)
    from threadpoolctl import ThreadpoolController

    libraries = ThreadpoolController()
    for name in {"KMP_DUPLICATE_LIB_OK"} - before:  # the import sets it, for the search
        os.environ.pop(name, None)
    return libraries


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="loa-tf")


if hasattr(os, "register_at_fork"):  # a child process has none of the pool's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
