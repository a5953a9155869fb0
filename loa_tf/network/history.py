"""Algorithm 1 on each image of a batch, as one operation of a graph that tapes do not look into."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from loa_tf._support.runtime import tf
from loa_tf._support.threads import side_by_side
from loa_tf.models.paper import PaperModel
from loa_tf.physics.operators.cartesian import Fourier, Sense, cartesian
from loa_tf.solver.trace import Branch

T = TypeVar("T")
Arrays = dict[str, np.ndarray]


class Steps(NamedTuple):
    """The decisions of `solver.algorithm.Step`, as (phases, images)."""

    branch: tf.Tensor
    backtrack: tf.Tensor
    rise: tf.Tensor


class History(NamedTuple):
    """A run, phase by phase. The first five start with x₀, so they have one row more than the others."""

    x: tf.Tensor
    f: tf.Tensor
    phi: tf.Tensor
    grad_norm: tf.Tensor
    epsilon: tf.Tensor
    steps: Steps
    grad_r: tf.Tensor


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


def problem(batch: Arrays, image: int) -> tuple[Fourier | Sense, np.ndarray]:
    """The operator and the measurements of one image of a batch."""
    mask = batch["mask"][image] != 0
    operator = cartesian(mask, batch["maps"][image][None] if "maps" in batch else None)
    return operator, mask * batch["kspace"][image]


def history_spec(dtype: str) -> History:
    images = tf.TensorSpec((None,) * 4, np.result_type(dtype, np.complex64))
    double, real, whole = (tf.TensorSpec((None, None), name) for name in ("float64", dtype, "int32"))
    return History(images, double, double, double, real, Steps(whole, real, double), images)


def record(model: PaperModel, batch: Arrays) -> History:
    """Run every image. One that stops early keeps its last values, marked as stopped."""
    phases, tolerance = int(batch["phases"]), float(batch["tolerance"])

    def run(image: int) -> list[tuple]:
        steps = model.descend(*problem(batch, image), batch["weight"][image], phases, tolerance)
        return [(p.x[0], p.f, p.phi, p.grad_norm, p.epsilon, *decided) for p, *decided in steps]

    runs = list(side_by_side(run, range(len(batch["kspace"]))))
    x, grad_r = np.zeros((2, max(map(len, runs)), *batch["mask"].shape), model.dtype)
    numbers = np.empty((7, *x.shape[:2]))
    for image, rows in enumerate(runs):
        for t in range(len(x)):
            x[t, image], *values, followed = rows[min(t, len(rows) - 1)]
            numbers[:, t, image] = values if t < len(rows) else (*values[:4], Branch.STOPPED, 1, 0)
            if followed is not None:
                grad_r[t, image] = followed[0]
    f, phi, grad_norm, epsilon = numbers[:4]
    return History(x, f, phi, grad_norm, epsilon, Steps(*numbers[4:, 1:]), grad_r[1:])
