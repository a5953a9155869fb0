"""What the solver needs to run on eager tensors, as it does under the Keras backend and on a GPU."""

from collections.abc import Callable
from typing import Any

import numpy as np

from loa_tf._support.runtime import tf
from loa_tf.physics.operators.cartesian import Fourier, Sense
from loa_tf.solver.protocols import Operator, Prior, inner


@inner.register
def _(a: tf.Tensor, b: Any) -> float:
    rows = tf.math.real(tf.reduce_sum(tf.math.conj(a) * b, -1))
    return float(tf.reduce_sum(tf.cast(rows, tf.float64)))


class TensorOperator:
    """An operator that takes and gives tensors. On a grid, AᴴA is computed on the tensors' own device."""

    def __init__(self, operator: Operator) -> None:
        self.operator, self.norm_bound = operator, operator.norm_bound
        self.constants: tuple[tf.Tensor, ...] | None = None

    def forward(self, x: tf.Tensor) -> tf.Tensor:
        return tf.constant(self.operator.forward(np.asarray(x)))

    def adjoint(self, y: tf.Tensor) -> tf.Tensor:
        return tf.constant(self.operator.adjoint(np.asarray(y)))

    def gram(self, x: tf.Tensor) -> tf.Tensor:
        grid: Any = self.operator
        if type(grid) not in (Fourier, Sense):  # a subclass samples in its own way
            return tf.constant(grid.gram(np.asarray(x)))
        x = tf.convert_to_tensor(x)
        if self.constants is None:
            maps = np.ones((1, 1, 1, 1)) if grid.maps is None else grid.maps
            arrays = np.fft.ifftshift(grid.mask), maps, maps.conj()
            self.constants = tuple(tf.constant(array + 0j, x.dtype) for array in arrays)
        mask, maps, conjugates = self.constants
        seen = tf.signal.ifft2d(mask * tf.signal.fft2d(tf.reduce_sum(maps * tf.expand_dims(x, 1), 0)))
        return tf.reduce_sum(conjugates * seen, 1)


def tensor_prior(evaluate: Callable[[tf.Tensor, tf.Tensor], tuple[tf.Tensor, tf.Tensor]]) -> Prior:
    """A prior from a layer's function, which takes planes (planes, H, W) and an ε for each."""

    def prior(x: tf.Tensor, epsilon: float) -> tuple[float, tf.Tensor]:
        x = tf.convert_to_tensor(x)
        values, gradient = evaluate(x, tf.constant([epsilon] * len(x), x.dtype.real_dtype))
        return float(tf.reduce_sum(values)), gradient

    return prior
