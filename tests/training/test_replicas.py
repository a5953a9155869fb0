"""Runs shared by two devices and by two workers, beside the same run in one process. Shares are 2 and 1."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from loa_tf._support.errors import InputError
from loa_tf.training.devices.cluster import find_cluster
from tests import toy

SLURM_STEP = {
    "SLURM_JOB_ID": "1002",
    "SLURM_STEP_NUM_TASKS": "3",
    "SLURM_STEP_NODELIST": "n[9-10]",
    "SLURM_STEP_TASKS_PER_NODE": "2,1",
    "SLURM_PROCID": "1",
    "SLURM_LOCALID": "1",
    "SLURMD_NODENAME": "n9",
}


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith(("SLURM", "TF_CONFIG", "LOA_TF_DISTRIBUTE"))]:
        monkeypatch.delenv(name)
    return lambda variables: [monkeypatch.setenv(*pair) for pair in variables.items()]


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    toy.train(folder)
    return folder


def launch(*commands):
    """Run a worker for each list of arguments, as a cluster on loopback. Returns exit codes and outputs."""
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in commands]
        cluster = {"worker": [f"127.0.0.1:{free.getsockname()[1]}" for free in sockets]}
    with ExitStack() as stack:
        workers = []
        for index, arguments in enumerate(commands):
            task = json.dumps({"cluster": cluster, "task": {"type": "worker", "index": index}})
            worker = subprocess.Popen(
                [sys.executable, "-m", "tests.worker", *map(str, arguments)],
                cwd=Path(__file__).parents[2],
                env=os.environ | {"TF_CONFIG": task, "no_grpc_proxy": "127.0.0.1"},
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
            )
            workers.append(stack.enter_context(worker))
            stack.callback(worker.kill)
        outputs = [worker.communicate(timeout=400)[0] for worker in workers]
        return [worker.returncode for worker in workers], outputs


def assert_same_to_rounding(folder, alone):
    """Adam's moments are among the variables, so this compares the gradients too."""
    shared = toy.variables(folder)
    for name, value in toy.variables(alone).items():
        np.testing.assert_allclose(shared[name], value, rtol=0, atol=1e-4 * abs(value).max(), err_msg=name)
    for ours, theirs in zip(toy.log(folder), toy.log(alone), strict=True):
        for name in ("loss", "error", "penalty", "safeguard_rate"):
            assert float(ours[name]) == pytest.approx(float(theirs[name]), rel=1e-4), name


def test_two_devices_take_the_steps_of_one(alone, tmp_path):
    codes, outputs = launch([tmp_path, "devices"])
    assert codes == [0], outputs
    assert_same_to_rounding(tmp_path, alone)


def test_two_workers_take_the_steps_of_one_and_finish_after_a_kill(alone, tmp_path):
    chief, other = [tmp_path / "chief", "cluster"], [tmp_path / "other", "cluster"]
    codes, outputs = launch(chief, [*other, 5])
    assert codes[0] != 0 and codes[1] == -signal.SIGKILL, outputs
    assert "another worker has stopped" in outputs[0]
    assert toy.checkpoints(chief[0])[-1].stem.endswith("4")

    codes, outputs = launch(chief, other)
    assert codes == [0, 0], outputs
    assert outputs[0].split()[-1] == outputs[1].split()[-1]  # the weights that each returned
    assert_same_to_rounding(chief[0], alone)
    assert not other[0].exists()


def test_a_slurm_step_is_a_cluster_only_if_that_is_asked_for(environment):
    environment(SLURM_STEP)
    with pytest.raises(InputError, match="LOA_TF_DISTRIBUTE=slurm"):
        find_cluster()
    environment({"LOA_TF_DISTRIBUTE": "slurm"})
    assert find_cluster() == ({"worker": ["n10:15032", "n9:15032", "n9:15033"]}, "worker", 2)


@pytest.mark.parametrize(
    "variables",
    [
        {},
        {"TF_CONFIG": "{}"},
        {"TF_CONFIG": '{"cluster": {"worker": ["a:1"]}, "task": {"type": "worker", "index": 0}}'},
        {"SLURM_NTASKS": "4", "SLURM_PROCID": "0"},  # a batch script, outside srun
        SLURM_STEP | {"SLURM_STEP_NUM_TASKS": "1", "SLURM_ARRAY_TASK_ID": "2", "SLURM_ARRAY_TASK_COUNT": "8"},
    ],
)
def test_lone_processes_and_job_arrays_are_no_cluster(environment, variables):
    environment(variables)
    assert find_cluster() is None


@pytest.mark.parametrize(
    "variables",
    [
        {"TF_CONFIG": "{"},
        {"TF_CONFIG": '{"cluster": {"worker": ["a:1", "b:1"]}}'},
        {"TF_CONFIG": '{"cluster": {"worker": "a:1"}, "task": {"type": "worker", "index": 0}}'},
        {"TF_CONFIG": '{"cluster": {"worker": ["a:1", "b:1"]}, "task": {"type": "worker", "index": 2}}'},
        {"TF_CONFIG": '{"cluster": {"worker": ["a:1"], "ps": ["b:1"]}, "task": {"type": "ps", "index": 0}}'},
        {"SLURM_STEP_NUM_TASKS": "2", "LOA_TF_DISTRIBUTE": "slurm"},
    ],
)
def test_a_bad_cluster_is_refused(environment, variables):
    environment(variables)
    with pytest.raises(InputError, match="LOA_TF_DISTRIBUTE=off"):
        find_cluster()
