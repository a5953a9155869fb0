"""A scan's slices, checked once, and each prepared when it is asked for."""

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.data.formats import Scan
from loa_tf.data.sampling import checked_maps, checked_scan, measured_points
from loa_tf.inference.holdout import FOLDS
from loa_tf.inference.measurement import Measurement
from loa_tf.inference.prepare import prepare
from loa_tf.inference.tuning import tuned
from loa_tf.models.base import Model
from loa_tf.models.general import GeneralModel
from loa_tf.physics.coils.espirit import FINE
from loa_tf.physics.coils.mixing import whitening

VIRTUAL_COILS = 16  # the `general` model's default; further ones hold little but noise


class Slices:
    def __init__(
        self,
        kspace: np.ndarray | Scan,
        mask: np.ndarray | str | None,
        maps: np.ndarray | None,
        virtual_coils: int | None = None,
    ) -> None:
        if virtual_coils is not None and virtual_coils < 1:
            raise InputError(f"there must be at least 1 virtual coil, not {virtual_coils}")
        self.scan, self.virtual_coils = checked_scan(kspace), virtual_coils
        self.masks = measured_points(self.scan, mask)
        self.maps = None if maps is None else checked_maps(maps, self.scan)
        self.whitener = None if self.scan.noise_scan is None else whitening(self.scan.noise_scan)

    def __len__(self) -> int:
        return len(self.masks)

    def given_maps(self, index: int) -> np.ndarray | None:
        """The user's maps as (sets, C, H, W), without a second set that is empty."""
        if self.maps is None:
            return None
        sets = self.maps[index].reshape(-1, *self.scan.kspace.shape[1:])
        return sets if sets[1:].any() else sets[:1]

    def prepared(self, index: int, model: Model) -> Measurement:
        calibration = None if self.scan.calibration is None else self.scan.calibration[index]
        arguments = (
            self.scan.kspace[index],
            self.masks[index],
            self.given_maps(index),
            self.whitener,
            calibration,
        )
        if not isinstance(model, GeneralModel):
            return prepare(*arguments, self.virtual_coils)
        return tuned(
            model, prepare(*arguments, self.virtual_coils or VIRTUAL_COILS, FINE), self.maps is not None
        )

    def strongest(self, model: Model) -> list[Measurement]:
        """A few slices, spread over those that hold a good part of the object."""
        peaks = np.array([np.abs(part).max() for part in self.scan.kspace])
        if not peaks.any():
            raise InputError("the k-space is all zeros, so there is nothing to adapt to")
        strong = np.flatnonzero(peaks >= peaks.max() / 2)
        parts = np.array_split(strong, min(FOLDS, len(strong)))
        return [self.prepared(part[len(part) // 2], model) for part in parts]
