"""Work through a queue of jobs, here or on workers. A lock on each job keeps commands apart."""

import sys
import time
import traceback
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import ExitStack
from functools import partial

from filelock import FileLock, Timeout

from loa_tf._support.errors import InputError
from loa_tf._support.jobs import Processes, lost, outcome_of, start
from reproduce.running.jobs.job import Job

POLL_SECONDS = 1.0
FATAL = (InputError, OSError)  # bad input or a full disk would fail the other jobs too


def run_queue(queue: list[Job], workers: int = 1, executor: Executor | None = None) -> dict[Job, str]:
    """Finish these jobs, earliest first, and return the cause for each one that failed.

    A job that another command holds is waited for, and taken over if that command dies. A failure costs
    only the jobs that need its result. An `executor` replaces `workers`, and gets all that are ready.
    """
    waiting = [job for job in queue if not job.done]
    running: dict[Future[str | None], Job] = {}
    failures: dict[Job, str] = {}
    awaited = None
    with ExitStack() as stack:
        workers = len(waiting) if executor else min(workers, len(waiting))
        if workers > 1 and not executor:
            executor = stack.enter_context(Processes(workers))
        stack.callback(lambda: [future.cancel() for future in running])
        while waiting or running:
            ready = next((job for job in waiting if _is_ready(job)), None) if len(running) < workers else None
            if ready:
                waiting.remove(ready)
                _say(f"[{sum(job.done for job in queue)}/{len(queue)} done] {ready.name}")
                running[start(partial(_attempt, ready, not executor), executor)] = ready
                continue
            if not running:
                if awaited != waiting[0]:
                    awaited = waiting[0]
                    _say(f"waiting for {awaited.name}, which another command is working on")
                time.sleep(POLL_SECONDS)
            for future in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
                job = running.pop(future)
                if isinstance(cause := outcome_of(future), FATAL):
                    raise cause
                if cause and not job.done:
                    failures[job] = lost(cause) if isinstance(cause, Exception) else cause
                    _say(f"{job.name} failed: {failures[job]}")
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
    except FATAL:
        raise
    except Exception as error:
        (job.folder / "error.txt").write_text(traceback.format_exc(), encoding="utf-8")
        return f"{error} (details in {job.folder / 'error.txt'})"
    return None


def _say(message: str) -> None:
    print(time.strftime("%H:%M:%S"), message, file=sys.stderr, flush=True)
