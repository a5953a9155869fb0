"""What `speed` times. `prepare` is meant for a process of its own."""

import subprocess
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.measure import peak_memory, run_command
from loa_tf._support.threads import thread_count
from loa_tf.datasets.phantoms import phantom
from loa_tf.files import Scan, read_reference, write_kspace
from loa_tf.models.files import open_model
from loa_tf.physics.acquisition import acquire
from loa_tf.physics.masks import draw_mask
from loa_tf.priors.paper import PaperPrior
from loa_tf.priors.ridges import RidgePrior
from loa_tf.recon.simulated import solve
from loa_tf.settings.config import TrainingConfig

MASK = "radial:20"
BART_PICS = "pics -d 0 -w 1 -R T:3:0:0.004 -u 0.05 -i 100"

_prepared: dict[str, Callable] = {}


@dataclass(frozen=True)
class Setup:
    """The model, and the images that it is timed on."""

    model: str
    scan: Path | None  # a real volume; without one, phantoms
    shape: tuple[int, int] = (160, 180)
    batch: int = 4
    stack: int = 16
    rounds: int = 3

    def images(self, count: int, shape: tuple[int, int]) -> np.ndarray:
        """The centre of the volume, with a peak of 1."""
        images = read_reference(self.scan) if self.scan else phantom(shape, count, "t1", 0)
        for axis, size in enumerate((count, *shape)):
            images = images.take(np.arange(size) + (images.shape[axis] - size) // 2, axis, mode="wrap")
        return images / abs(images).max()


class Form(NamedTuple):
    """One form of the network. Its results show that all forms agree."""

    results: dict[str, np.ndarray]
    memory: int  # the peak in the penalty step
    phases: int


def prepare(setup: Setup, form: str) -> Form:
    """Trace and run the works of the form "textbook", "keras" or "fused" on one batch, ready for `repeat`."""
    from benchmarks import textbook
    from loa_tf._support.runtime import tf
    from loa_tf.network.base import input_spec
    from loa_tf.network.storage import load_model
    from loa_tf.training.algorithms.bilevel import BilevelTrainer

    class TextbookTrainer(BilevelTrainer):
        def batch_loss(self, batch: tuple) -> tuple[tf.Tensor, tuple, dict]:
            image = textbook.reconstruct(self.network, batch[0], guards)[0]
            loss = tf.reduce_sum(textbook.squared_norm(image - batch[1])) / 2
            return loss, (image,), dict.fromkeys(("loss", "error", "safeguard_rate", "slices"), loss)

    model = load_model(setup.model, "fused" if form == "fused" else "keras")
    kspace, mask, truth = _measured(setup.images(setup.batch, setup.shape))
    task = np.full(setup.batch, np.argmin([abs(task.ratio - mask.mean()) for task in model.tasks]), np.int32)
    arrays = {"kspace": kspace, "mask": np.broadcast_to(mask, truth.shape), "task": task, "truth": truth}
    batch = tf.nest.map_structure(tf.constant, arrays)

    def graph(function: Callable) -> Callable:
        """Ours are traced with every size left open, as in training."""
        spec = input_spec("float32", "task", coils=False) | {"truth": tf.TensorSpec([None] * 3, tf.complex64)}
        signature = None if form == "textbook" else [spec]
        return partial(tf.function(function, signature, autograph=False), batch)

    if form == "textbook":
        guards = [bool(needed) for needed in textbook.reconstruct(model, batch, [True] * model.phases)[1]]
    config = TrainingConfig(loss="squared", descent_weight=0)
    trainer = (TextbookTrainer if form == "textbook" else BilevelTrainer).of(model, config)
    _prepared["penalty step"] = graph(lambda batch: trainer.penalty_gradient((batch, batch["truth"]))[0])
    for _ in range(2):
        repeat("penalty step")
    memory = peak_memory()
    _prepared["loss gradient"] = graph(lambda batch: trainer.loss_gradient((batch, batch["truth"]))[0])
    if form == "textbook":
        _prepared["forward pass"] = graph(lambda batch: textbook.reconstruct(model, batch, guards)[0])
    else:
        runnable = model.snapshot()
        _prepared["forward pass"] = lambda: solve(runnable, kspace, mask, model.task_weights[task]).image
    results = {name: np.concatenate([np.ravel(part) for part in work()]) for name, work in _prepared.items()}
    return Form(results, memory, model.phases)


def repeat(work: str) -> None:
    """Run a work that `prepare` left in this process."""
    _prepared[work]()


def warm_slices(setup: Setup, folder: Path) -> dict[str, Callable]:
    """`solve` on one slice and on a stack, and the ways in which BART can run."""
    model = open_model(setup.model, "fused")
    kspace, mask, _ = _measured(setup.images(setup.stack, setup.shape))
    weight, _ = model.weight_for(mask)
    return {
        "slice": partial(solve, model, kspace[:1], mask, weight),
        "stack": partial(solve, model, kspace, mask, weight),
        **_bart(setup, folder),
    }


def kernels(setup: Setup) -> dict[str, tuple[Callable, float]]:
    """R and ∇R of one slice by each fused kernel, and the operations of the products that it executes."""
    x = setup.images(1, setup.shape).astype(np.complex64)
    paper, ridges = open_model(setup.model, "fused").prior, open_model("general", "fused").prior
    assert isinstance(paper, PaperPrior) and isinstance(ridges, RidgePrior)
    # Each complex weight serves in g and in its adjoint. Winograd's F(4, 3) saves half of the 8 operations.
    by_paper = paper.flat.size * (4 if paper.config.kernel_size == 3 else 8)
    by_ridges = 4 * (2 * ridges.taps.size + ridges.mixing.size + ridges.strengths.size * len(ridges.mixing))
    return {
        "the paper's": (partial(paper, x, 1e-4), x.size * by_paper),
        "ridges": (partial(ridges, x, 1e-2), x.size * by_ridges),
    }


def _bart(setup: Setup, folder: Path) -> dict[str, Callable]:
    """The ways in which `bart pics` can use the cores."""
    cores = thread_count()
    kspace, _, _ = _measured(setup.images(cores, setup.shape))
    subprocess.run(["bart", "ones", "2", *map(str, setup.shape), folder / "maps"], check=True)
    for n in range(cores):
        write_kspace(folder / f"kspace{n}.cfl", Scan(kspace[n : n + 1]))

    def pics(n: int, threads: int = 1) -> None:
        files = (str(folder / name) for name in (f"kspace{n}", "maps", f"image{n}"))
        run_command(["bart", *BART_PICS.split(), *files], threads)

    def side_by_side() -> None:
        with ThreadPoolExecutor(cores) as pool:
            list(pool.map(pics, range(cores)))

    return {
        "bart": partial(pics, 0),
        "bart, OpenMP": partial(pics, 0, cores),
        "bart on each core": side_by_side,
    }


def _measured(images: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """k-space, the mask and the truth."""
    mask = draw_mask(MASK, images.shape[1:])
    scan = acquire(images, mask)
    return scan.kspace, mask, scan.truth
