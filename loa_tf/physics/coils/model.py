"""The soft coil model: maps, and how far the coils may depart from them.

    coil images = S x + v u,    x ~ N(0, (κa)²),    u ~ N(0, (fa)²)

At each pixel, S is ESPIRiT's map, v the next eigenvector of its operator, and a the size of the calibration's
image. The freedom f is τ/√(1 − λ + τ²) for v's eigenvalue λ. So it is 1 where a pixel holds two places, as in
a fold, and near τ where the map fits. It is also large where S turns quickly, as between the two sides of an
object that fills its field. Both priors are Gaussian, so Algorithm 1 and its proof stay as they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from loa_tf.physics.coils.centre import Centre
from loa_tf.physics.coils.espirit import GRID, leading_pair, pixel_matrices
from loa_tf.physics.coils.interpolation import Sides, upsampled, upsampled_maps
from loa_tf.physics.coils.mixing import mixed, root_sum_of_squares, unit_vectors
from loa_tf.settings.recipe import CoilConstants


@dataclass(frozen=True, eq=False)
class CoilModel:
    """For virtual coils whose noise is white. Maps that the user gave are exact, and have no `spread`."""

    mix: np.ndarray  # from the scan's coils, in units of `unit`, to these
    unit: float
    maps: np.ndarray  # S and v, (sets, coils, H, W), each with Σ|S|² = 1 or 0
    spread: np.ndarray | None = None  # κa and fa, (sets, H, W)
    outline: np.ndarray | None = None  # the calibration's own image, (H, W), with a peak of 1
    is_narrow: bool = False  # whether the fully sampled centre was too small for ESPIRiT alone

    @property
    def unmix(self) -> np.ndarray:
        return np.linalg.pinv(self.mix)

    def images(self, x: np.ndarray) -> np.ndarray:
        """What these coils see of x (sets, H, W), which may lack the second set."""
        return reduce(np.add, map(np.multiply, self.maps, x))

    def seen(self, x: np.ndarray) -> np.ndarray:
        """What the scan's own coils see of x (sets, H, W), in units of `unit`."""
        return mixed(self.unmix, self.images(x))

    def remixed(self, matrix: np.ndarray) -> tuple["CoilModel", np.ndarray]:
        """The same model for other virtual coils, and the factors (sets, H, W) that x takes on."""
        maps = mixed(matrix, self.maps)
        factors = root_sum_of_squares(maps)
        spread = None if self.spread is None else self.spread * factors
        return replace(self, mix=matrix @ self.mix, maps=unit_vectors(maps), spread=spread), factors


def soft_maps(
    centres: Sequence[Centre], noise: float, shape: Sides, margins: Sides, c: CoilConstants
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The maps (2, C, H, W), their `spread` and the `outline`, from frames that share their coils.

    The centres are those of a field of `shape`, whose `margins` are left off.
    """
    blur = min(centres[0].width / 4, c.widest_blur)
    images = [centre.images(GRID, blur) / np.float32(np.sqrt(np.prod(shape))) for centre in centres]
    sets, values = leading_pair(pixel_matrices(centres, noise, c), max(images, key=np.linalg.norm))
    neighbours = [np.roll(sets[0], step, axis) for step in (1, -1) for axis in (1, 2)]
    turning = np.sqrt(sum(np.abs((sets[1].conj() * each).sum(0)) ** 2 for each in neighbours))
    by_value = np.log(c.departure / np.sqrt(1 - values + c.departure**2))
    size = np.max([root_sum_of_squares(each) for each in images], axis=0)
    size = np.max(
        [np.roll(size, step, (0, 1)) for step in ((0, 0), (0, 1), (0, -1), (1, 0), (-1, 0))], axis=0
    )
    outline = root_sum_of_squares(centres[0].images(GRID, 3 * blur))
    coarse = np.stack([by_value, turning, size, outline])
    by_value, turning, size, outline = upsampled(coarse, shape, margins, cubic=False)
    freedom = np.hypot(np.exp(by_value), np.minimum(1, c.turning * turning**2))

    first, second = upsampled_maps(sets, shape, margins)
    first = unit_vectors(first)
    second -= first * (first.conj() * second).sum(0)
    return np.stack([first, unit_vectors(second)]), np.stack([c.support * size, freedom * size]), outline
