"""The image that minimises φ, as a differentiable function of the weights; see `models/minimiser.py`.

Training needs no record of the iterations, and teaches the prior what its limit should be.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.runtime import tf
from loa_tf._support.threads import side_by_side
from loa_tf.network.history import Arrays, outside_graph, problem


def minimisers(
    build: Callable[[Arrays], Any],
    batch: Mapping[str, tf.Tensor],
    term: Callable[[tf.Tensor, tf.Tensor], tf.Tensor],
) -> tuple[tf.Tensor, tf.Tensor]:
    """Each image's minimiser, and the share of phases in which the safeguard acted.

    `build` makes the model from the batch. `term` is the part of ∇φ that holds the weights, as a function of
    the images and of their last ε.
    """

    def minimise(a: Arrays) -> tuple:
        model = build(a)
        runs = list(
            side_by_side(lambda n: model.solve(problem(a, n), float(a["weight"][n])), range(len(a["mask"])))
        )
        rate = np.mean([trace.safeguard_rate for _, trace in runs])
        return np.stack([x[0] for x, _ in runs]), np.array([trace.epsilon[0, -1] for _, trace in runs]), rate

    def respond(a: Arrays) -> np.ndarray:
        model = build(a)

        def solve(n: int) -> np.ndarray:
            one = problem(a, n)
            energy, epsilon = (
                model.energy(one, float(a["weight"][n])),
                one.noise or float(a["last epsilon"][n]),
            )
            return model.steps.response(energy, epsilon, a["x"][n][None], a["b"][n][None])[0]

        return np.stack(list(side_by_side(solve, range(len(a["x"])))))

    dtype = batch["kspace"].dtype
    images, numbers = tf.TensorSpec((None,) * 3, dtype), tf.TensorSpec((None,), dtype.real_dtype)
    x, epsilon, rate = outside_graph(minimise, batch, (images, numbers, tf.TensorSpec((), tf.float64)))
    known = {**batch, "x": x, "last epsilon": epsilon}

    def refuse(_: tf.Tensor) -> None:
        raise InputError("a minimiser has no second derivative here, so Algorithm 2 cannot train this model")

    @tf.custom_gradient
    def response(upstream: tf.Tensor) -> tuple[tf.Tensor, Callable]:
        return -outside_graph(respond, known | {"b": upstream}, images), refuse

    @tf.custom_gradient
    def moved(_: tf.Tensor) -> tuple[tf.Tensor, Callable]:
        return x, lambda upstream: response(upstream)

    return moved(term(x, epsilon)), rate
