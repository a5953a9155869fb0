"""The runner, on jobs that only write down who did them."""

import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import dataclass

import pytest
from filelock import FileLock

from loa_tf._support.errors import InputError
from loa_tf._support.jobs import cluster
from loa_tf.settings.config import DataConfig
from reproduce.experiments.data import Data, Folders
from reproduce.running import runner
from reproduce.running.jobs.job import Job
from reproduce.running.shards import Shard

DATA = Data(DataConfig(), "fingerprint", Folders())


@dataclass(frozen=True)
class Note(Job):
    fault: type | None = None

    def settings(self):
        return {}

    def work(self, progress):
        assert self.source is None or self.source.done
        with (self.cache / "log").open("a") as log:
            print(self.name, file=log)
        if self.fault:
            raise self.fault("it broke")
        return {"pid": os.getpid(), "threads": os.environ.get("LOA_TF_THREADS")}


class Endless(Note):
    def work(self, progress):
        print("started", flush=True)
        time.sleep(120)


class Killed(Note):
    def work(self, progress):
        os._exit(9)


def notes(cache, fault=None):
    a, b = Note("a", cache, DATA, None, fault), Note("b", cache, DATA, None)
    return [a, b, Note("after-a", cache, DATA, a), Note("after-b", cache, DATA, b)]


def log(cache):
    return (cache / "log").read_text().split()


@pytest.fixture(autouse=True)
def quick_polls(monkeypatch):
    monkeypatch.setattr(runner, "POLL_SECONDS", 0.02)


def test_jobs_run_in_order_and_only_once(tmp_path):
    for _ in range(2):
        assert runner.run_queue(notes(tmp_path)) == {}
    assert log(tmp_path) == ["a", "b", "after-a", "after-b"]


def test_workers_share_the_jobs_and_the_cores(tmp_path, monkeypatch):
    monkeypatch.setenv("LOA_TF_THREADS", "6")
    queue = notes(tmp_path)
    assert runner.run_queue(queue, workers=2) == {}
    assert sorted(log(tmp_path)) == sorted(job.name for job in queue)
    pids = {job.record()["pid"] for job in queue}
    assert len(pids) <= 2 and os.getpid() not in pids
    assert {job.record()["threads"] for job in queue} == {"3"}


def test_a_killed_worker_costs_only_its_job(tmp_path):
    queue = [Killed(name, tmp_path, DATA, None) for name in "xy"] + notes(tmp_path)
    failures = runner.run_queue(queue, workers=2)
    assert failures.keys() == set(queue[:2]) and "worker was lost" in failures[queue[0]]
    assert all(job.done for job in queue[2:])


def test_a_cluster_does_a_shards_jobs_once_and_in_order(tmp_path, scheduler):
    queue = notes(tmp_path)
    with cluster(scheduler) as executor:
        for shard, names in ((Shard(1, 2), ["b", "after-b"]), (Shard(), ["b", "after-b", "a", "after-a"])):
            assert runner.run_queue(shard.take(queue), executor=executor) == {}
            assert log(tmp_path) == names
    assert os.getpid() not in {job.record()["pid"] for job in queue}


def test_a_failure_costs_only_the_jobs_that_need_it(tmp_path):
    queue = notes(tmp_path, ArithmeticError)
    failures = runner.run_queue(queue)
    assert list(failures) == queue[:1] and "it broke" in failures[queue[0]]
    assert [job.done for job in queue] == [False, True, False, True]
    assert runner.run_queue(notes(tmp_path)) == {}
    assert log(tmp_path) == ["a", "b", "after-b", "a", "after-a"]


@pytest.mark.parametrize("fault", [InputError, OSError, KeyboardInterrupt])
def test_bad_input_a_full_disk_and_ctrl_c_stop_everything(tmp_path, fault):
    with pytest.raises(fault):
        runner.run_queue(notes(tmp_path, fault))
    assert log(tmp_path) == ["a"]


@pytest.mark.parametrize("finishes", [True, False])
def test_a_job_that_another_command_holds_is_waited_for_or_taken_over(tmp_path, finishes):
    a, *_, after_b = queue = notes(tmp_path)
    ours = threading.Thread(target=runner.run_queue, args=(queue,), daemon=True)
    with FileLock(a.folder / ".lock"):
        ours.start()
        while ours.is_alive() and not after_b.done:
            time.sleep(0.01)
        assert log(tmp_path) == ["b", "after-b"]
        if finishes:
            a.run()
    ours.join()
    assert log(tmp_path) == ["b", "after-b", "a", "after-a"]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_workers_end_with_their_command_and_free_their_jobs(tmp_path, name):
    script = (
        "import pathlib, signal, sys; from tests.reproduce.test_runner import *;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "runner.run_queue([Endless(name, pathlib.Path(sys.argv[1]), DATA, None) for name in 'ab'], 2)"
    )
    root = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    with subprocess.Popen(
        [sys.executable, "-c", script, tmp_path], cwd=root, stdout=subprocess.PIPE
    ) as command:
        assert command.stdout.readline().startswith(b"started")
        command.send_signal(getattr(signal, name))
        command.communicate(timeout=60)  # the pipe closes only when the workers are gone too
    assert runner.run_queue(notes(tmp_path)) == {}


def slurm(**values):
    return {f"SLURM_ARRAY_TASK_{name.upper()}": str(value) for name, value in values.items()}


def test_shards_come_from_the_option_or_from_slurm():
    assert Shard.parse("2/3") == Shard(2, 3)
    assert Shard.from_slurm({}) == Shard(0, 1)
    assert Shard.from_slurm(slurm(id=4, min=1, max=4, count=4)) == Shard(3, 4)
    assert Shard.from_slurm(slurm(id=15, min=5, max=25, count=3, step=10)) == Shard(1, 3)


@pytest.mark.parametrize("text", ["3/3", "0/0", "-1/2", "1", "", "a/b"])
def test_bad_shards_are_refused(text):
    with pytest.raises(InputError, match="`shard`"):
        Shard.parse(text)


@pytest.mark.parametrize("variables", [slurm(id=7, min=3, max=8, count=3), slurm(id=1)])
def test_an_uneven_array_is_refused(variables):
    with pytest.raises(InputError, match="`shard`"):
        Shard.from_slurm(variables)
