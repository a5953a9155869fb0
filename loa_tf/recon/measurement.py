"""The frames of one slice, prepared for the data term ½‖Ax − y‖²."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from loa_tf.physics.coils.centre import LEAST_CENTRE, Centre
from loa_tf.physics.coils.mixing import mixed
from loa_tf.physics.coils.model import CoilModel
from loa_tf.physics.noise_floor import noise_floor
from loa_tf.physics.operators.base import Transform
from loa_tf.physics.scan import Scan
from loa_tf.recon.calibrate import spread_over

SAMPLED_FRAMES = 4  # from which the noise is estimated


@dataclass(frozen=True, eq=False)
class Measurement:
    """Its unknown is x (frames, sets, H, W), in units in which the zero-filled image has a peak near 1."""

    samplings: Sequence[Transform]  # of each frame
    y: np.ndarray  # (frames, virtual coils, ...), weighted as the samplings are
    coils: CoilModel
    noise: float = 0.0  # the size of what should be smoothed away
    phase: np.ndarray | None = None  # (frames, H, W): the slow phase of x that the maps do not hold
    realness: np.ndarray | None = None  # (frames, H, W); see `phase.py`
    start: np.ndarray | None = None  # a first x, if there is a better one than the zero-filled image

    @classmethod
    def of(cls, frames: Sequence[Scan], index: int, coils: CoilModel, dtype: np.dtype) -> "Measurement":
        samplings = [frame.sampling(index) for frame in frames]
        y = np.empty((len(frames), len(coils.mix), *frames[0].kspace.shape[2:]), dtype)
        for n, (frame, sampling) in enumerate(zip(frames, samplings, strict=True)):
            y[n] = mixed(coils.mix, frame.kspace[index] / coils.unit * sampling.roots)
        m = cls(samplings, y, coils)
        return m.scaled(1 / (float(np.abs(m.zero_filled()).max()) or 1))

    @property
    def lacks_centre(self) -> bool:
        """Whether the middle of k-space has gaps, as with a separate reference or interleaved lines."""
        return Centre.width_of(self.samplings[0].mask) < LEAST_CENTRE

    @property
    def is_sampled_alike(self) -> bool:
        """Whether all frames lack the same samples."""
        return all(np.array_equal(each.coverage, self.samplings[0].coverage) for each in self.samplings[1:])

    def zero_filled(self) -> np.ndarray:
        """Aᴴy under the first set of maps, (frames, H, W)."""
        conjugates = self.coils.maps[0].conj()
        return np.stack(
            [(conjugates * a.adjoint(y)).sum(0) for a, y in zip(self.samplings, self.y, strict=True)]
        )

    def residuals(self, x: np.ndarray) -> np.ndarray:
        """y − Ax at the measured samples of a few frames, (coils, n). Zero padding is no measurement."""
        parts = []
        for n in spread_over(range(len(x)), SAMPLED_FRAMES):
            predicted = self.samplings[n].forward(self.coils.images(x[n]))
            parts.append((self.y[n] - predicted)[:, self.y[n].any(axis=0)])
        return np.hstack(parts)

    def floor(self) -> float:
        """The noise of a typical weighted sample, with some of the finest detail, from outer k-space."""
        floors = []
        for n in spread_over(range(len(self.y)), SAMPLED_FRAMES):
            present, radius = self.samplings[n].radii(self.y[n])
            roots = self.samplings[n].roots[present].astype(np.float32)  # under them the noise is not flat
            floors.append(
                noise_floor(self.y[n][:, present] / roots, radius).scale
                * np.median(roots if len(roots) else 0)
            )
        return float(np.median(floors))

    def scaled(self, factor: float) -> "Measurement":
        """The same, in other units."""
        c = self.coils
        coils = replace(c, mix=c.mix * factor, spread=None if c.spread is None else c.spread * factor)
        start = None if self.start is None else self.start * factor
        return replace(self, y=self.y * factor, coils=coils, noise=self.noise * factor, start=start)
