"""The energy φ_ε(x) = f(x) + sigmoid(ω) R_ε(x) of a batch, in the form that gradient tapes follow."""

from dataclasses import dataclass, replace

from loa_tf._support.runtime import tf
from loa_tf.network.data_term import DataTerm
from loa_tf.network.regulariser import Regulariser


@dataclass(frozen=True)
class BatchEnergy:
    """One energy for each image of a batch. `weight` holds each image's sigmoid(ω)."""

    regulariser: Regulariser
    kernels: tuple[tf.Tensor, ...]
    data: DataTerm
    weight: tf.Tensor

    def grad_r(self, x: tf.Tensor, epsilon: tf.Tensor) -> tf.Tensor:
        """∇R_ε(x), before the task weight."""
        return self.regulariser.evaluate(self.kernels, x, epsilon)[1]

    def at(self, x: tf.Tensor, epsilon: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """φ_ε(x) and ∇f(x)."""
        f, grad_f = self.data.value_and_gradient(x)
        r, _ = self.regulariser.evaluate(self.kernels, x, epsilon)
        return f + tf.cast(self.weight, tf.float64) * r, grad_f

    def take(self, rows: tf.Tensor) -> "BatchEnergy":
        """The energies of these images."""
        data, weight = tf.nest.map_structure(lambda each: tf.gather(each, rows), (self.data, self.weight))
        return replace(self, data=data, weight=weight)
