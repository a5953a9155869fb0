"""Work through a queue of jobs, in this process or in several. A lock on each job keeps commands apart."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

from filelock import FileLock, Timeout

from loa_tf._support.errors import InputError, option
from loa_tf._support.threads import thread_count
from reproduce.running.jobs.job import Job

POLL_SECONDS = 1.0


def run_queue(queue: list[Job], workers: int = 1) -> dict[Job, str]:
    """Finish these jobs, earliest first, and return the cause for each one that failed.

    A job that another command holds is waited for, and taken over if that command dies. A failure costs
    only the jobs that need its result.
    """
    waiting = [job for job in queue if not job.done]
    running: dict[Future[str | None], Job] = {}
    failures: dict[Job, str] = {}
    awaited = None
    with _pool(min(workers, len(waiting))) as submit:
        while waiting or running:
            ready = next((job for job in waiting if _is_ready(job)), None) if len(running) < workers else None
            if ready:
                waiting.remove(ready)
                _say(f"[{sum(job.done for job in queue)}/{len(queue)} done] {ready.name}")
                running[submit(ready)] = ready
                continue
            if not running:
                if awaited != waiting[0]:
                    awaited = waiting[0]
                    _say(f"waiting for {awaited.name}, which another command is working on")
                time.sleep(POLL_SECONDS)
            for future in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
                job = running.pop(future)
                if cause := future.result():
                    failures[job] = cause
                    _say(f"{job.name} failed: {cause}")
                elif not job.done:  # another command took it first
                    waiting.insert(0, job)
            waiting = [job for job in waiting if not job.done and not failures.keys() & job.chain]
    return failures


def _is_ready(job: Job) -> bool:
    """Whether its source is finished, and nobody is working on it."""
    if job.done or (job.source and not job.source.done):
        return False
    try:
        with _lock(job):
            return True
    except Timeout:
        return False


def _lock(job: Job) -> FileLock:
    job.folder.mkdir(parents=True, exist_ok=True)
    return FileLock(job.folder / ".lock", timeout=0)


def _attempt(job: Job, progress: bool) -> str | None:
    """Run a job unless it is taken. Return the cause if it fails."""
    try:
        with _lock(job):
            if not job.done:
                job.run(progress)
    except Timeout:
        return None
    except (InputError, OSError):
        raise  # bad input or a full disk would fail the other jobs too
    except Exception as error:
        (job.folder / "error.txt").write_text(traceback.format_exc(), encoding="utf-8")
        return f"{error} (details in {job.folder / 'error.txt'})"
    return None


@contextmanager
def _pool(workers: int) -> Iterator[Callable[[Job], Future[str | None]]]:
    """Yield the function that starts a job. Workers live for many jobs, as TensorFlow is slow to load."""
    if workers <= 1:
        yield _run_here
        return
    context, threads = multiprocessing.get_context("spawn"), max(1, thread_count() // workers)
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, context, _start_worker, (threads,)) as pool:
        try:
            yield lambda job: pool.submit(_attempt, job, False)
        except BrokenProcessPool as error:
            raise ChildProcessError(
                f"a worker was killed; the same command goes on from here, with fewer {option('jobs')} if "
                "memory ran out"
            ) from error
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _run_here(job: Job) -> Future[str | None]:
    future: Future[str | None] = Future()
    future.set_result(_attempt(job, progress=True))
    return future


def _start_worker(threads: int) -> None:
    """Take a share of the cores, leave Ctrl-C to the parent, and never outlive it."""
    os.environ["LOA_TF_THREADS"] = str(threads)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow_parent, daemon=True).start()


def _follow_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _say(message: str) -> None:
    print(time.strftime("%H:%M:%S"), message, file=sys.stderr, flush=True)
