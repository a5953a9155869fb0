"""Batches from raw scans: strips of slices that were prepared as `reconstruct` prepares them.

Whole lines of k-space alias nothing along the readout. So a strip across it is a problem of its own, with the
slice's own mask, coils and noise, at a tenth of the cost. Under other masks a strip has to be cut from the
fully sampled images, and takes evenly spaced rows of the mask.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from loa_tf._support.progress import bar
from loa_tf._support.runtime import tf
from loa_tf._support.threads import one_blas_thread, side_by_side
from loa_tf.datasets.raw_cohort import RawSlice
from loa_tf.datasets.spool import Spool, Spooled
from loa_tf.files.opening import blaming
from loa_tf.models.base import Model
from loa_tf.network.base import input_spec
from loa_tf.physics.coils.margin import readout_axis
from loa_tf.physics.coils.mixing import mixed
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.settings.config import Config
from loa_tf.training.examples.masked_slices import MaskedSlice, held_out, masked_slices, prepared, solved

MARGIN = 3  # rows at each edge of a strip, which fade out and are not in the loss
OBJECT = 0.1  # of the strongest row's energy: a strip is centred on a row with more


@dataclass(frozen=True)
class Example:
    """A prepared slice, in units in which its zero-filled image has a peak of 1."""

    arrays: Spooled  # `images` and `maps` (coils, H, W), and the points that are `known` and in the `mask`
    axis: int | None  # along which strips are cut; None if the slice must stay whole
    shape: tuple[int, ...]  # of its strips
    scale: float
    weight: float


@dataclass(frozen=True)
class RawBatches:
    """A batch is a function of the seed and the round. Its strips have one shape, and batches differ.

    Beside a model's inputs it holds the k-space to aim for (`target`), how much each point of that `counts`,
    and the pixels `inside` the margins.
    """

    slices: Sequence[RawSlice]
    config: Config
    model: Model  # prepares the slices
    examples: list[Example] = field(default_factory=list)  # `prepare` fills it

    @property
    def size(self) -> int:
        return self.config.training.batch

    @property
    def spec(self) -> dict[str, tf.TensorSpec]:
        spec = input_spec("float32", "task", coils=True)
        number, plane = tf.TensorSpec((None,), tf.float32), tf.TensorSpec((None,) * 3, tf.float32)
        spec |= {"noise": number, "target": spec["kspace"], "counts": plane, "inside": plane}
        # A lone one is learned.
        return spec | {"weight": number} if len(self.model.weights.tasks) > 1 else spec

    def prepare(self, progress: bool = False) -> None:
        """Prepare the slices and keep them on disk. It takes about as long as reconstructing them."""
        spool, todo = Spool(), masked_slices(self.slices, self.config, self.config.raw.training_slices)
        with one_blas_thread():
            done = side_by_side(lambda each: self._example(each, spool), todo)
            self.examples[:] = bar("Preparing slices", len(todo), progress, iterable=done)

    def __call__(self, round_: int) -> dict[str, np.ndarray]:
        rng = np.random.default_rng((self.config.seed, 4, round_))
        shape = self.examples[rng.integers(len(self.examples))].shape
        alike = [example for example in self.examples if example.shape == shape]
        chosen = itertools.islice(itertools.cycle(rng.permutation(len(alike))), self.size)
        strips = [self._strip(alike[index], rng) for index in chosen]
        return {
            name: np.array([each[name] for each in strips], spec.dtype.name)
            for name, spec in self.spec.items()
        }

    def _example(self, case: MaskedSlice, spool: Spool) -> Example:
        with blaming(case.slice.path):
            scan, mask = case.load()
            m, weight = prepared(self.model, scan, mask)
            if self.config.raw.self_supervised:
                # Refuses what it cannot split.
                held_out(mask, self.config.raw.held_out, np.random.default_rng(0))
        known = mask if self.config.raw.self_supervised else np.asarray(scan.mask)
        kspace, (maps, *second) = known * mixed(m.coils.mix, scan.kspace[0] / m.coils.unit), m.coils.maps
        if second:  # what the coils see beyond their maps, such as a fold, is estimated once and taken out
            x = solved(self.model, m, weight) if m.start is None else m.start[0]
            kspace = kspace - known * fft2c(second[0] * x[1:].sum(0))
        maps = maps if m.phase is None else maps * m.phase
        peak = float(np.abs((maps.conj() * ifft2c(mask * kspace)).sum(0)).max())

        axis, shape = readout_axis(mask), list(kspace.shape)
        if axis is None and not self.config.raw.self_supervised:
            axis = 0
        if axis is not None and mask.shape[axis] > self.config.raw.rows:
            shape[1 + axis] = self.config.raw.rows
        else:
            axis = None
        images, maps = (each.astype(np.complex64) for each in (ifft2c(kspace / peak), maps))
        arrays = spool.keep(images=images, maps=maps, known=known, mask=mask)
        return Example(arrays, axis, tuple(shape), m.noise / peak, weight)

    def _strip(self, example: Example, rng: np.random.Generator) -> dict[str, np.ndarray | float]:
        arrays = example.arrays.load()
        mask, known = arrays["mask"], arrays["known"]
        if self.config.raw.self_supervised:
            counts = held_out(mask, self.config.raw.held_out, rng)
            mask = mask & (counts == 0)
        else:
            counts = known & ~mask if self.model.recipe.keeps_samples else known
        strip = Strip(arrays["images"], arrays["maps"], mask, counts, np.ones(mask.shape))
        if example.axis is not None:
            strip = strip.cut(example.axis, self.config.raw.rows, rng)
        target = fft2c(strip.images)
        numbers = {"noise": example.scale, "weight": example.weight, "task": 0}
        return vars(strip) | numbers | {"kspace": strip.mask * target, "target": target}


@dataclass(frozen=True)
class Strip:
    images: np.ndarray  # (coils, H, W), as are the maps
    maps: np.ndarray
    mask: np.ndarray  # (H, W), as are the others
    counts: np.ndarray
    inside: np.ndarray

    def cut(self, axis: int, rows: int, rng: np.random.Generator) -> "Strip":
        """So many adjacent rows (or for `axis` 1, columns), around one that passes through the object."""
        if axis == 1:
            return self._turned().cut(0, rows, rng)._turned()
        energy, offsets = (np.abs(self.images) ** 2).sum((0, 2)), np.arange(rows) - rows // 2
        height = len(energy)
        places = (rng.choice(np.flatnonzero(energy >= OBJECT * energy.max())) + offsets) % height
        frequencies = height // 2 + np.round(offsets * height / rows).astype(int)
        fade = np.minimum((np.minimum(np.arange(rows), np.arange(rows)[::-1]) + 0.5) / MARGIN, 1)[:, None]
        return replace(
            self,
            images=self.images[:, places] * fade.astype(np.float32),
            maps=self.maps[:, places],
            mask=self.mask[frequencies],
            counts=self.counts[frequencies],
            inside=self.inside[places] * (fade == 1),
        )

    def _turned(self) -> "Strip":
        return Strip(*(array.swapaxes(-1, -2) for array in vars(self).values()))
