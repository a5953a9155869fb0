"""The ridge prior as a Keras layer. `arrays.py` gives its formula and the reasons for it."""

from typing import Any

import numpy as np

from loa_tf._support.runtime import keras, tf
from loa_tf.priors.layers import PriorLayer
from loa_tf.priors.ridges.arrays import bounded, filter_bases
from loa_tf.settings.config import RidgeConfig


class Ridges(PriorLayer):
    """Its ε is the scale s."""

    def __init__(self, config: RidgeConfig, seed: int = 0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.config = config
        even, odd = _cosine_taps(config)
        mixing = _first_mixing(config, np.random.default_rng(seed))
        strengths = np.full(config.groups, 0.05 / mixing.sum(0).mean())
        # A saved file lists the variables in this order, and `models/general.py` reads them by it.
        self.even, self.odd = self._variable("even", even), self._variable("odd", odd)
        self.log_mixing = self._variable("log_mixing", np.log(mixing))
        self.log_strengths = self._variable("log_strengths", np.log(strengths))
        self.built = True

    def _variable(self, name: str, start: np.ndarray) -> keras.Variable:
        variable = self.add_weight(start.shape, "zeros", name=name)
        variable.assign(start)
        return variable

    def numbers(self) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """The taps, the mixing and the strengths."""
        even, odd, mixing, strengths = (variable.value for variable in self.weights)
        return bounded(self.config, even, odd, mixing, strengths, keras.ops)

    def value(self, x: tf.Tensor, epsilon: tf.Tensor) -> tf.Tensor:
        taps, mixing, strengths = self.numbers()
        bases = tf.constant(filter_bases(self.config.radius), self.dtype)
        filters = tf.reshape(tf.einsum("pjn,pnyx->yxpj", taps, bases), (*bases.shape[2:], 1, -1))
        scale = epsilon[:, None, None]
        parts = tf.concat([tf.math.real(x) / scale, tf.math.imag(x) / scale], 0)[..., None]
        for axis in (1, 2):  # the edges wrap
            length, reach = tf.shape(parts)[axis], self.config.radius
            before, after = (tf.gather(parts, (tf.range(reach) + n) % length, axis=axis) for n in (-reach, 0))
            parts = tf.concat([before, parts, after], axis)
        responses = tf.concat(tf.split(tf.nn.conv2d(parts, filters, 1, "VALID"), 2), -1)
        pooled = tf.tensordot(tf.square(responses), tf.transpose(mixing), 1)
        logs = tf.square(scale) / 2 * tf.reduce_sum(strengths * tf.math.log1p(pooled), -1)
        return tf.reduce_sum(tf.cast(logs, tf.float64), (1, 2))


def _cosine_taps(config: RidgeConfig) -> np.ndarray:
    """The lowest filters of a 2-D cosine basis, without its constant, as (parity, 1, 1, pairs, filters)."""
    reach = next(r for r in range(1, config.radius + 1) if 2 * r * (r + 1) >= config.filters)
    order = np.arange(2 * reach + 1)
    waves = np.cos(np.pi * np.outer(order, order + 0.5) / len(order))
    waves = np.pad(waves / np.linalg.norm(waves, axis=1, keepdims=True), [(0,), (config.radius - reach,)])
    pairs = sorted(np.ndindex(len(order), len(order)), key=lambda pair: np.hypot(*pair))[1:]
    taps = [
        [np.outer(waves[u], waves[v]).ravel() for u, v in pairs if (u + v) % 2 == parity][: config.filters]
        for parity in (0, 1)
    ]
    return np.array(taps)[:, None, None, :, : waves.shape[1] ** 2 // 2].swapaxes(-1, -2)


def _first_mixing(config: RidgeConfig, rng: np.random.Generator) -> np.ndarray:
    """Each group starts on a few filters, and a little of all."""
    mixing = 0.01 * rng.lognormal(0, 0.7, (config.groups, 2, 2 * config.filters))
    for n in range(max(config.groups, 2 * config.filters)):
        mixing[n % config.groups, :, n % (2 * config.filters)] = rng.lognormal(-0.5, 0.3, 2)
    return mixing.reshape(config.groups, -1)
