"""The energy φ_ε(x) = f(x) + sigmoid(ω) R_ε(x) of a batch, and helpers to work on some of its images."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from loa_tf._support.runtime import tf
from loa_tf.network.regulariser import Regulariser
from loa_tf.physics.data_term import DataTerm, squared_norm, times

T = TypeVar("T")


class Point(NamedTuple):
    """An iterate with all that is known at it, so that no FFT or feature is computed twice."""

    x: tf.Tensor
    epsilon: tf.Tensor
    f: tf.Tensor
    grad_f: tf.Tensor
    grad_r: tf.Tensor  # ∇R_ε, before the task weight
    phi: tf.Tensor
    grad_phi: tf.Tensor
    grad_norm: tf.Tensor


@dataclass(frozen=True)
class Energy:
    """One energy for each image of a batch. `weight` holds each image's sigmoid(ω)."""

    regulariser: Regulariser
    kernels: tuple[tf.Tensor, ...]
    data: DataTerm
    weight: tf.Tensor

    def grad_r(self, x: tf.Tensor, epsilon: tf.Tensor, known: tf.Tensor | None = None) -> tf.Tensor:
        """∇R_ε(x), before the task weight."""
        return self.regulariser.evaluate(self.kernels, x, epsilon, known)[1]

    def at(self, x: tf.Tensor, epsilon: tf.Tensor) -> Point:
        """Evaluate everything at x."""
        return self._point(x, epsilon, *self.data.value_and_gradient(x))

    def smoothed(self, p: Point, epsilon: tf.Tensor) -> Point:
        """The same iterate under another ε."""
        return self._point(p.x, epsilon, p.f, p.grad_f)

    def _point(self, x: tf.Tensor, epsilon: tf.Tensor, f: tf.Tensor, grad_f: tf.Tensor) -> Point:
        r, grad_r = self.regulariser.evaluate(self.kernels, x, epsilon)
        phi, grad_phi = f + tf.cast(self.weight, tf.float64) * r, grad_f + times(self.weight, grad_r)
        return Point(x, epsilon, f, grad_f, grad_r, phi, grad_phi, tf.sqrt(squared_norm(grad_phi)))

    def take(self, rows: tf.Tensor) -> "Energy":
        """The energies of these images."""
        return replace(self, data=take(self.data, rows), weight=take(self.weight, rows))

    def frozen(self) -> "Energy":
        """A copy that gradient tapes do not see."""
        kernels, data, weight = tf.nest.map_structure(
            tf.stop_gradient, (self.kernels, self.data, self.weight)
        )
        return Energy(self.regulariser, kernels, data, weight)


def take(batch: T, rows: tf.Tensor) -> T:
    """These images of every tensor in a structure."""
    return tf.nest.map_structure(lambda tensor: tf.gather(tensor, rows), batch)


def redo(batch: T, wanted: tf.Tensor, compute: Callable[[tf.Tensor], T]) -> T:
    """`batch`, with `compute(rows)` in place of the `wanted` images. Nothing is computed for the others."""

    def merge() -> T:
        rows = tf.where(wanted)
        return tf.nest.map_structure(
            lambda old, new: tf.cond(
                tf.reduce_all(wanted),
                lambda: tf.ensure_shape(new, old.shape),
                lambda: tf.tensor_scatter_nd_update(old, rows, new),
            ),
            batch,
            compute(rows[:, 0]),
        )

    return tf.cond(tf.reduce_any(wanted), merge, lambda: batch)
