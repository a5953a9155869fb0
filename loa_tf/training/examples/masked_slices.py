"""A raw slice under a mask: the samples to reconstruct from, and those by which the result is judged.

With a fully sampled scan, a mask picks the first, and the whole image judges. Without one, the measured
samples are split into the two (self-supervision: Yaman et al., Magn Reson Med 84:3172, 2020).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.datasets.raw_cohort import RawSlice
from loa_tf.files import Scan
from loa_tf.files.masks import load_mask, mask_name
from loa_tf.models.base import Model
from loa_tf.recon import pilot
from loa_tf.recon.holdout import HELD_OUT, hold_out
from loa_tf.recon.joint import Joint
from loa_tf.recon.measurement import Measurement
from loa_tf.recon.weights import chosen_weight
from loa_tf.settings.config import Config

AS_MEASURED = "as measured"
DRAWS = 8  # of each random mask


@dataclass(frozen=True)
class MaskedSlice:
    slice: RawSlice
    mask: str | None  # None if the scan is undersampled already
    seed: int

    @property
    def name(self) -> str:
        return AS_MEASURED if self.mask is None else mask_name(self.mask)

    def load(self) -> tuple[Scan, np.ndarray]:
        """All that the scan holds, and the points (H, W) that count as measured."""
        scan = self.slice.load()
        own = np.asarray(scan.mask)
        if self.mask is None:
            return scan, own
        mask = own & load_mask(self.mask, own.shape, self.seed)
        if (mask == own).all():
            raise InputError(f"the mask {self.name} leaves nothing to reconstruct")
        return scan, mask


def masked_slices(slices: Sequence[RawSlice], config: Config, most: int | None = None) -> list[MaskedSlice]:
    """Each fully sampled slice under every mask, or under some in turn if there would be more than `most`."""
    masks = config.masks
    each = len(masks) if most is None else min(len(masks), max(1, most // len(slices)))
    return [
        MaskedSlice(
            one, masks[(n * each + turn) % len(masks)] if one.is_full else None, config.data.seed ^ n % DRAWS
        )
        for n, one in enumerate(slices)
        for turn in range(each if one.is_full else 1)
    ]


def prepared(model: Model, scan: Scan, mask: np.ndarray) -> tuple[Measurement, float]:
    """What `reconstruct` would make of these points of a slice, and the task weight that it would use."""
    m = pilot.prepared(model, replace(scan, kspace=mask * scan.kspace, mask=mask))
    return m, chosen_weight(model, m)[0]


def solved(model: Model, m: Measurement, weight: float) -> np.ndarray:
    """The x (sets, H, W) of a slice that was `prepared`."""
    joint = Joint(model, [m])
    return joint.parts(joint.solve(weight).image)[0]


def held_out(mask: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """`hold_out`, for about this share of the measured points outside the centre."""
    draws = max(1, round(math.log1p(-share) / math.log1p(-HELD_OUT)))
    return np.max([hold_out(mask, rng) for _ in range(draws)], axis=0)
