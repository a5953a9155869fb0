"""What a model asks of a slice before it is solved, and of its image afterwards."""

from dataclasses import replace
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.models.schedules import DownToTheNoise
from loa_tf.models.tuning import tuned
from loa_tf.physics.coils.espirit import COARSE, FINE
from loa_tf.physics.measurement import Measurement
from loa_tf.physics.noise_floor import quieting
from loa_tf.priors.combined import SideBySide
from loa_tf.solver.problem import Problem, Stop
from loa_tf.solver.record import Solution


class Preparation:
    """The paper's: the slice as it was measured, scaled to a peak of 1."""

    fineness = COARSE  # of the coil maps
    virtual_coils: int | None = None
    keeps_samples = False  # whether the measured samples are put back
    wants_real_images = False  # whether the prior expects the slow phase to be taken out
    laxity = 1.0  # a factor on the tolerances at which runs end
    doubts: tuple[str, ...] = ("the model was trained on other data (try the default)",)

    def require(self, ability: str) -> None:
        """Refuse what goes beyond Cartesian slices, each solved alone."""
        raise InputError(
            f"{ability} needs the general model; the paper's network runs only on Cartesian slices"
        )

    def hurried(self, model: Any) -> Any:
        """The model that `--fast` runs."""
        raise InputError(
            f"{option('fast')} needs the general model; to shorten the paper's network, give "
            f"{option('phases')}"
        )

    def whitener(self, kspace: np.ndarray, mask: np.ndarray) -> np.ndarray | None:
        """For a scan that has no noise scan."""
        return None

    def tuned(self, model: Any, m: Measurement, fixed_maps: bool) -> Measurement:
        return m

    def solve(self, model: Any, m: Measurement, weight: float, stop: Stop) -> Solution:
        """The x (sets, H, W) of a slice that was `tuned`."""
        model = model.for_mask(m.mask)
        model = replace(model, prior=SideBySide(model.prior)) if m.sets == 2 else model
        return model.solve(Problem(m.operator, m.kspace).normalised(model.dtype), weight, stop)


class Piloted(Preparation):
    """A short first run finds the noise and mends the maps, so that nothing is left to tune."""

    fineness = FINE
    virtual_coils = 16  # further ones hold little but noise
    keeps_samples = wants_real_images = True
    doubts = ()

    def require(self, ability: str) -> None:
        pass

    def hurried(self, model: Any) -> Any:
        c = replace(model.config, tolerance=Hurried.laxity * model.config.tolerance, plain_pilot=True)
        return replace(model, config=c, schedule=DownToTheNoise(c), preparation=Hurried())

    def whitener(self, kspace: np.ndarray, mask: np.ndarray) -> np.ndarray | None:
        return quieting(kspace, mask)

    def tuned(self, model: Any, m: Measurement, fixed_maps: bool) -> Measurement:
        return tuned(model, m, fixed_maps)

    def solve(self, model: Any, m: Measurement, weight: float, stop: Stop) -> Solution:
        return model.solve(Problem(m.operator, m.kspace, m.scale, m.start), weight, stop)


class Hurried(Piloted):
    """The same, with an earlier end."""

    laxity = 2.0
