"""Algorithm 1 on each image of a batch, as one operation of a graph that tapes do not look into."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from loa_tf._support.runtime import tf
from loa_tf._support.threads import side_by_side
from loa_tf.models.base import Model
from loa_tf.physics.operators.cartesian import cartesian
from loa_tf.solver.problem import Problem
from loa_tf.solver.trace import Branch

T = TypeVar("T")
Arrays = dict[str, np.ndarray]


class History(NamedTuple):
    """A run, as (phases, images, ...). The first three start with x₀, so they have one row more."""

    x: tf.Tensor
    grad_f: tf.Tensor
    epsilon: tf.Tensor
    branch: tf.Tensor  # this and the next two are the decisions of `solver.algorithm.Step`
    backtrack: tf.Tensor
    rise: tf.Tensor

    def took(self, *branches: Branch) -> tf.Tensor:
        """Whether each phase of each image took one of these branches."""
        return tf.reduce_any([self.branch == int(branch) for branch in branches], 0)


def outside_graph(function: Callable[[Arrays], T], tensors: Mapping[str, tf.Tensor], like: T) -> T:
    """`function` of the arrays behind `tensors`. `like` is its result with a `tf.TensorSpec` an array."""
    specs = tf.nest.flatten(like)

    def call(*arrays: np.ndarray) -> list[np.ndarray]:
        results = tf.nest.flatten(function(dict(zip(tensors, arrays, strict=True))))
        return [np.asarray(r, spec.dtype.as_numpy_dtype) for r, spec in zip(results, specs, strict=True)]

    inputs = [tf.stop_gradient(tensor) for tensor in tensors.values()]
    outputs = tf.nest.flatten(tf.numpy_function(call, inputs, [spec.dtype for spec in specs], stateful=False))
    for output, spec in zip(outputs, specs, strict=True):
        output.set_shape(spec.shape)
    return tf.nest.pack_sequence_as(like, outputs)


def operator_of(batch: Arrays, image: int) -> Any:
    return cartesian(batch["mask"][image] != 0, batch["maps"][image][None] if "maps" in batch else None)


def problem(batch: Arrays, image: int) -> Problem:
    """That of one image of a batch."""
    y = (batch["mask"][image] != 0) * batch["kspace"][image]
    return Problem(operator_of(batch, image), y, float(batch["scale"][image]) if "scale" in batch else 0.0)


def history_spec(dtype: str) -> History:
    images = tf.TensorSpec((None,) * 4, np.result_type(dtype, np.complex64))
    double, real, whole = (tf.TensorSpec((None, None), name) for name in ("float64", dtype, "int32"))
    return History(images, images, real, whole, real, double)


def record(model: Model, batch: Arrays) -> History:
    """Run every image for the trained phases. One that ends early keeps its last values, as stopped."""
    shape = (model.steps.trained + 1, *batch["mask"].shape)
    x, grad_f = np.empty(shape, model.dtype), np.empty(shape, model.dtype)
    numbers = np.empty((*shape[:2], 4))

    def run(image: int) -> None:
        for t, step in enumerate(model.descend(problem(batch, image), batch["weight"][image])):
            p = step.point
            x[t, image], grad_f[t, image] = p.x[0], p.grad_f[0]
            numbers[t, image] = p.epsilon, step.branch, step.backtrack, step.rise
        x[t + 1 :, image], grad_f[t + 1 :, image] = p.x[0], p.grad_f[0]
        numbers[t + 1 :, image] = p.epsilon, Branch.STOPPED, 1, 0

    list(side_by_side(run, range(shape[1])))
    epsilon, *decisions = np.moveaxis(numbers, -1, 0)
    return History(x, grad_f, epsilon, *(each[1:] for each in decisions))
