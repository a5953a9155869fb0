"""Operators for `loa_tf.solve`, which compose: `Sampling(mask) @ Fourier() @ Coils(maps)`."""

from loa_tf.physics.operators.base import Linear
from loa_tf.physics.operators.cartesian import Fourier, Sampling
from loa_tf.physics.operators.coils import Coils
from loa_tf.physics.operators.off_grid import NonUniformFourier

__all__ = ["Coils", "Fourier", "Linear", "NonUniformFourier", "Sampling"]
