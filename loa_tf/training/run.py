"""A training run, from a config and a cohort to a model in a run folder."""

import json
import platform
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from loa_tf import __version__
from loa_tf._support.errors import InputError, option
from loa_tf._support.runtime import keras, tf
from loa_tf.datasets.cohort import Cohort
from loa_tf.datasets.marks import marks_of
from loa_tf.datasets.raw_cohort import RawCohort
from loa_tf.network.base import Network
from loa_tf.network.storage import load_model, save_model
from loa_tf.settings.config import Config
from loa_tf.settings.config_file import to_dict, validate
from loa_tf.settings.tasks import split_task, task_name
from loa_tf.training.algorithms.optimizers import Cosine
from loa_tf.training.algorithms.stairs import Stairs
from loa_tf.training.algorithms.trainer import Trainer, Values, assign, network_state, read
from loa_tf.training.devices.cluster import OFF
from loa_tf.training.devices.replicas import Replicas
from loa_tf.training.examples.batches import dataset
from loa_tf.training.examples.raw_batches import RawBatches
from loa_tf.training.plan import Plan, make_plan
from loa_tf.training.runs import callbacks
from loa_tf.training.runs.board import TensorBoard
from loa_tf.training.runs.checkpoints import Checkpoint, Record, load_checkpoint
from loa_tf.training.runs.folder import Identity, RunFolder, differences, identity
from loa_tf.training.runs.log import Log, draw_curves
from loa_tf.training.runs.reuse import borrow_trainer
from loa_tf.training.runs.signals import held_signals
from loa_tf.training.runs.start import first_network, own_start

CHECKPOINT_SECONDS = 10.0


def train(
    config: Config,
    cohort: Cohort | RawCohort,
    run_dir: str | Path,
    *,
    start: Network | None = None,
    backend: str = "auto",
    progress: bool = True,
    tensorboard: bool = False,
    overwrite: bool = False,
    strategy: tf.distribute.Strategy | None = None,
) -> Network:
    """Train a model, going on from the folder's last checkpoint. A finished run returns its model at once.

    With a `start`, training begins at its weights, which are kept unless others validate better.
    With a `strategy`, its replicas share each batch. Every worker calls this, and only the chief writes.
    """
    validate(config)
    folder, replicas = RunFolder(run_dir), Replicas(strategy)
    begun = None if overwrite or start is not None else (folder.stored() or {}).get("start")
    start = own_start(config, cohort, folder, begun) if begun else start
    plan = make_plan(config, cohort, start)
    network, run = first_network(plan, backend), identity(plan, cohort.fingerprint)
    run["start"] = run["start"] and (begun or run["start"])
    if isinstance(batches := plan.streams["train"], RawBatches) and (
        overwrite or not folder.manifest.exists()
    ):
        batches.prepare(progress and replicas.is_chief)  # a scan that fails here leaves the folder as it was
    with replicas.watch(), ExitStack() as stack:
        _check_workers(replicas, plan, run)
        if replicas.is_chief:
            stack.enter_context(folder.claim(run, overwrite))
        if replicas.total(replicas.is_chief and folder.model.exists()):
            return load_model(folder.model, network.backend)

        trainer = stack.enter_context(borrow_trainer(plan, network, replicas))
        first = Checkpoint(read(trainer.state()), read(network_state(network)), Record())
        state = first.parse(
            replicas.from_chief(lambda: load_checkpoint(folder.checkpoints, first).to_bytes())
        )

        def deliver(network: Network, weights: Values, path: Path) -> Network:
            assign(network_state(network), weights)
            network.card.update(_card(plan, cohort, state.record, network, run))
            if replicas.is_chief and not path.exists():
                draw_curves(folder, plan)
                save_model(network, path)
            return network

        try:
            _fit(trainer, plan, state, folder, progress, tensorboard)
        except callbacks.DivergenceError as error:
            network.card["diverged"] = str(error)
            deliver(network, read(trainer.state()), folder.last_good)
            raise callbacks.DivergenceError(
                f"{error}. The last good model is {folder.last_good}. Lower training.learning_rate or set "
                f"training.clip_norm, and start afresh with {option('overwrite', True)}"
            ) from None
        if start is not None and state.record.best_psnr == state.record.start_psnr:
            return deliver(start.like(start.tasks), read(network_state(start)), folder.model)
        return deliver(network, state.kept, folder.model)


def _check_workers(replicas: Replicas, plan: Plan, run: Identity) -> None:
    size = plan.streams["train"].size
    if size < replicas.count:
        raise InputError(
            f"{replicas.count} devices cannot share {size} slices; raise training.batch, or {OFF}"
        )
    found = differences(json.loads(replicas.from_chief(lambda: json.dumps(run).encode())), run)
    if replicas.total(bool(found)):
        detail = f" (here, {'; '.join(found)})" if found else ""
        raise InputError(
            f"the workers were given different runs{detail}; give all the same command, or {OFF}"
        )


def _fit(
    trainer: Trainer, plan: Plan, state: Checkpoint, folder: RunFolder, progress: bool, tensorboard: bool
) -> None:
    """Run the rounds that are left, and bring `state` up to date."""
    record = state.record
    if record.finished:
        return
    if isinstance(batches := plan.streams["train"], RawBatches) and not batches.examples:
        batches.prepare(progress and trainer.replicas.is_chief)
    assign(trainer.state(), state.variables)
    with ExitStack() as stack:
        chain = [Cosine(), callbacks.Accounts(plan, record), Stairs(plan, state), callbacks.Divergence()]
        chain.append(callbacks.Stop(stack.enter_context(held_signals())))
        if trainer.replicas.is_chief:
            chain.append(Log(folder, plan, record.rounds))
            if tensorboard:
                chain.append(stack.enter_context(closing(TensorBoard(folder.tensorboard, plan))))
            if progress:
                chain.append(stack.enter_context(closing(callbacks.Progress(plan, record))))
            chain.append(callbacks.Checkpoints(folder.checkpoints, state, CHECKPOINT_SECONDS))
        rounds = dataset(plan.streams, record.rounds, plan.ends[-1])
        trainer.fit(rounds, callbacks=chain, shuffle=False, verbose=0)
    if not record.finished:  # the signal went to another worker, or to a handler that returned
        raise KeyboardInterrupt


def _card(
    plan: Plan, cohort: Cohort | RawCohort, record: Record, network: Network, run: Identity
) -> dict[str, Any]:
    """Where a model came from, with no path of this machine."""
    config = plan.config
    masks = tuple(task_name(m) if Path(split_task(m)[1]).is_absolute() else m for m in config.masks)
    versions = {"tensorflow": tf.__version__, "keras": keras.__version__, "numpy": np.__version__}
    card = {
        "config": to_dict(replace(config, masks=masks)),
        "demo": cohort.is_demo,
        "patients": {part: list(names) for part, names in cohort.split.items()},
        "marks": [mark for part in ("train", "validation") for mark in marks_of(cohort.labelled(part))],
        "rounds": record.rounds,
        "stairs": record.stairs,
        "seconds": record.seconds,
        "cpu_seconds": record.cpu_seconds,
        "slice_gradients": record.first_order_gradients + record.penalty_gradients,
        "first_order_gradients": record.first_order_gradients,
        "penalty_gradients": record.penalty_gradients,
        "backend": network.backend,
        "versions": {"loa-tf": __version__, "python": platform.python_version(), **versions},
    }
    if plan.start is not None:
        scores = {"psnr": record.start_psnr, "best_psnr": record.best_psnr}
        card["start"] = {"weights": run["start"], **scores, "card": plan.start.card}
    return card
