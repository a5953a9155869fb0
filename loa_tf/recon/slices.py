"""A scan's slices, checked once, and each prepared when it is asked for."""

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.sampling import checked_maps, checked_scan, measured_points
from loa_tf.files.trajectories import NO_MASK, Samplings
from loa_tf.models.base import Model
from loa_tf.physics.coils.mixing import whitening
from loa_tf.physics.fourier import ifft2c
from loa_tf.physics.measurement import Measurement
from loa_tf.physics.scan import Scan
from loa_tf.recon.holdout import FOLDS
from loa_tf.recon.off_grid.measurement import prepare_off_grid
from loa_tf.recon.prepare import prepare


class Slices:
    def __init__(
        self,
        kspace: np.ndarray | Scan,
        mask: np.ndarray | str | None,
        maps: np.ndarray | None,
        virtual_coils: int | None = None,
    ) -> None:
        self.scan, self.virtual_coils = checked_scan(kspace), virtual_coils and int(virtual_coils)
        self.samplings = None if self.scan.trajectory is None else Samplings(self.scan)
        if self.samplings and mask is not None:
            raise InputError(NO_MASK)
        self.masks = self.samplings.masks if self.samplings else measured_points(self.scan, mask)
        self.maps = None if maps is None else checked_maps(maps, self.scan)
        self.whitener = None if self.scan.noise_scan is None else whitening(self.scan.noise_scan)

    def __len__(self) -> int:
        return len(self.masks)

    def given_maps(self, index: int) -> np.ndarray | None:
        """The user's maps as (sets, C, H, W), without a second set that is empty."""
        if self.maps is None:
            return None
        sets = self.maps[index].reshape(-1, *self.scan.coil_shape[1:])
        return sets if sets[1:].any() else sets[:1]

    def zero_filled(self, index: int) -> np.ndarray:
        """The coil images (C, H, W) with zeros for what was not measured. Off the grid that is gridding."""
        kspace = self.scan.kspace[index]
        return self.samplings[index].gridded(kspace) if self.samplings else ifft2c(kspace * self.masks[index])

    def prepared(self, index: int, model: Model) -> Measurement:
        how, kspace, maps = model.preparation, self.scan.kspace[index], self.given_maps(index)
        coils, whitener, mask = self.virtual_coils or how.virtual_coils, self.whitener, self.masks[index]
        if self.samplings:
            how.require("a radial or spiral scan")
            m: Measurement = prepare_off_grid(kspace, self.samplings[index], maps, whitener, coils)
        else:
            calibration = None if self.scan.calibration is None else self.scan.calibration[index]
            whitener = how.whitener(kspace, mask) if whitener is None else whitener
            m = prepare(kspace, mask, maps, whitener, calibration, coils, how.fineness)
        return how.tuned(model, m, maps is not None)

    def strongest(self, model: Model) -> list[Measurement]:
        """A few slices, spread over those that hold a good part of the object."""
        if self.samplings:
            raise InputError(
                f"the task weight can be fitted only to Cartesian scans; set it with {option('weight')}"
            )
        peaks = np.array([np.abs(part).max() for part in self.scan.kspace])
        if not peaks.any():
            raise InputError("the k-space is all zeros, so there is nothing to adapt to")
        strong = np.flatnonzero(peaks >= peaks.max() / 2)
        parts = np.array_split(strong, min(FOLDS, len(strong)))
        return [self.prepared(part[len(part) // 2], model) for part in parts]
