"""Finding the devices and machines that the environment offers for one run."""

import functools
import json
import os
import sys
from typing import NamedTuple

from loa_tf._support.errors import InputError
from loa_tf._support.runtime import tf

OFF = "set LOA_TF_DISTRIBUTE=off to train on one device"
FIRST_PORT, PORT_RANGES, PORTS = 15000, 1000, 16  # jobs that share a node get ports of their own


class Cluster(NamedTuple):
    """The addresses of each kind of task, and which task this process is."""

    jobs: dict[str, list[str]]
    kind: str
    number: int


@functools.cache
def find_strategy() -> tf.distribute.Strategy | None:
    """The strategy for a cluster, else for several GPUs, else None. Call it before TensorFlow computes."""
    setting = os.environ.get("LOA_TF_DISTRIBUTE") or "auto"
    if setting not in ("auto", "slurm", "off"):
        raise InputError(f"LOA_TF_DISTRIBUTE must be auto, slurm or off, not {setting!r}")
    if setting == "off":
        return None
    gpus = len(tf.config.get_visible_devices("GPU"))
    cluster = find_cluster()
    if cluster is None:
        return tf.distribute.MirroredStrategy() if gpus > 1 else None
    count = sum(map(len, cluster.jobs.values()))
    port = cluster.jobs[cluster.kind][cluster.number].rpartition(":")[2]
    print(  # TensorFlow's server binds 0.0.0.0, whatever the address
        f"Joining a run of {count} workers as {cluster.kind} {cluster.number}. Port {port} is open on all of "
        f"this machine's interfaces, without authentication ({OFF})",
        file=sys.stderr,
    )
    resolver = tf.distribute.cluster_resolver.SimpleClusterResolver(
        tf.train.ClusterSpec(cluster.jobs), "", cluster.kind, cluster.number, num_accelerators={"GPU": gpus}
    )
    try:
        return tf.distribute.MultiWorkerMirroredStrategy(resolver)
    except (RuntimeError, tf.errors.OpError) as error:
        raise ConnectionError(f"the workers could not be joined: {error}") from error


def find_cluster() -> Cluster | None:
    """The cluster of `TF_CONFIG`, or if that is asked for, of a Slurm step with several tasks."""
    if os.environ.get("TF_CONFIG", "").strip():
        return _from_tf_config(os.environ["TF_CONFIG"])
    if os.environ.get("SLURM_STEP_NUM_TASKS", "1") == "1":  # as in a job array
        return None
    if os.environ.get("LOA_TF_DISTRIBUTE") != "slurm":
        raise InputError(
            "this Slurm step has several tasks. Set LOA_TF_DISTRIBUTE=slurm to join them in one run, which "
            f"opens a port on each, or {OFF}"
        )
    return _from_slurm()


def _from_tf_config(text: str) -> Cluster | None:
    try:
        settings = json.loads(text)
        jobs = {kind: list(addresses) for kind, addresses in settings.get("cluster", {}).items()}
        if sum(map(len, jobs.values())) < 2:
            return None
        cluster = Cluster(jobs, settings["task"]["type"], int(settings["task"]["index"]))
        if not jobs.keys() <= {"chief", "worker"} or len(jobs.get("chief", ())) > 1:
            raise ValueError("a cluster has workers, at most one chief, and nothing else")
        if not all(address.rpartition(":")[2].isdecimal() for job in jobs.values() for address in job):
            raise ValueError("addresses are a list of host:port")
        if cluster.number not in range(len(jobs.get(cluster.kind, ()))):
            raise ValueError(f"the cluster has no {cluster.kind} {cluster.number}")
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"TF_CONFIG cannot be used ({error!r}); mend it, or {OFF}") from error
    return cluster


def _from_slurm() -> Cluster:
    """TensorFlow's resolver lists the addresses. It demands GPUs and misplaces ranks, so it does no more."""
    try:
        port = FIRST_PORT + int(os.environ["SLURM_JOB_ID"]) % PORT_RANGES * PORTS
        tasks = int(os.environ["SLURM_STEP_NUM_TASKS"])
        resolver = tf.distribute.cluster_resolver.SlurmClusterResolver(
            port_base=port, gpus_per_node=tasks, gpus_per_task=1, auto_set_gpu=False
        )
        workers = resolver.cluster_spec().job_tasks("worker")
        own = f"{os.environ['SLURMD_NODENAME']}:{port + int(os.environ['SLURM_LOCALID'])}"
        return Cluster({"worker": workers}, "worker", workers.index(own))
    except (ValueError, LookupError, RuntimeError) as error:
        raise InputError(
            f"Slurm's variables describe no cluster ({error!r}); set TF_CONFIG, or {OFF}"
        ) from error
