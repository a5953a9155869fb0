"""The one way to share long jobs: a `concurrent.futures.Executor`, of local processes or of a cluster.

A job reads and writes its own files, by absolute paths, and returns little.
"""

import multiprocessing
import os
import pickle
import signal
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from loa_tf._support.errors import InputError, as_here, option
from loa_tf._support.threads import thread_count

T = TypeVar("T")


def start(job: Callable[[], T], executor: Executor | None) -> Future[T]:
    """Hand a job over. With no executor it is done here and now, and its errors are raised."""
    future: Future[T] = Future()
    if executor is None:
        future.set_result(job())
        return future
    import cloudpickle

    try:
        return executor.submit(_run, cloudpickle.dumps(as_here(job)), uuid.uuid4())
    except BrokenExecutor as error:
        future.set_exception(error)
        return future


def outcomes(jobs: Sequence[Callable[[], T]], executor: Executor | None) -> Iterator[T | Exception]:
    """Each job's result in turn, or else what became of its worker.

    A worker that dies may take the jobs that waited for it along. So a lost job is tried once more, alone.
    """
    if executor is None:
        yield from (job() for job in jobs)
        return
    futures = [start(job, executor) for job in jobs]
    try:
        for job, future in zip(jobs, futures, strict=True):
            if isinstance(outcome := outcome_of(future), Exception):
                wait(futures)
                outcome = outcome_of(start(job, executor))
            yield outcome
    finally:
        for future in futures:
            future.cancel()


def outcome_of(future: Future[T]) -> T | Exception:
    try:
        return future.result()
    except Exception as error:
        return error


def lost(error: Exception) -> str:
    """Why a job has no result."""
    return f"its worker was lost, perhaps for want of memory ({type(error).__name__}: {error})"


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """The workers of a Dask scheduler. This connects to the address, and listens on none."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(f"{option('scheduler')} needs Dask: pip install 'loa-tf[cluster]'") from error
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError(f"{option('scheduler')} is empty; give an address such as tcp://node1:8786")
    try:
        client = Client(address.strip(), set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error})") from error
    with client:
        yield client.get_executor()


class Processes(ThreadPoolExecutor):
    """Workers that live for many jobs, each with a share of the cores, and with a thread that waits for it.

    One that is killed fails its own job and is replaced, where a `ProcessPoolExecutor` would fail them all.
    """

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._cores, self._others = max(1, thread_count() // count), set(multiprocessing.active_children())
        self._pools: dict[int, Executor] = {}  # by their threads

    def submit(self, job: Callable[..., T], /, *arguments: Any, **named: Any) -> Future[T]:
        return super().submit(self._in_own_process, partial(job, *arguments, **named))

    def __exit__(self, kind: Any, *_: object) -> None:
        self.shutdown(wait=False, cancel_futures=kind is not None)
        for worker in set(multiprocessing.active_children()) - self._others if kind else ():
            worker.terminate()
        self.shutdown()
        for pool in self._pools.values():
            pool.shutdown()

    def _in_own_process(self, job: Callable[[], T]) -> T:
        thread = threading.get_ident()
        if thread not in self._pools:
            spawn = multiprocessing.get_context("spawn")
            self._pools[thread] = ProcessPoolExecutor(1, spawn, _start_worker, (self._cores,))
        try:
            return self._pools[thread].submit(job).result()
        except BrokenExecutor:
            del self._pools[thread]
            raise


def _run(job: bytes, _: uuid.UUID) -> Any:
    """The number keeps Dask from taking it for a job that it has done before."""
    return pickle.loads(job)()


def _start_worker(cores: int) -> None:
    """Take a share of the cores, leave Ctrl-C to the parent, and never outlive it."""
    os.environ["LOA_TF_THREADS"] = str(cores)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow_parent, daemon=True).start()


def _follow_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
