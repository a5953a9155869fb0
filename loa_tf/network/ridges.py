"""The ridge prior as a Keras layer. `priors/ridges.py` gives its formula and the reasons for it."""

from typing import Any

import numpy as np

from loa_tf._support.runtime import keras, tf
from loa_tf.network.backend import choose_backend
from loa_tf.priors.ridges import SOFTNESS, SPECTRUM_GRID, filter_bases, offsets
from loa_tf.settings.config import RidgeConfig


class Ridges(keras.layers.Layer):
    """From complex (images, H, W) and a scale for each to R (float64) and ∇R, before the task weight."""

    def __init__(self, config: RidgeConfig, seed: int = 0, backend: str = "auto", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.config = config
        self.backend, self.backend_reason = choose_backend(backend, config, self.dtype)
        even, odd = _cosine_taps(config)
        mixing = _first_mixing(config, np.random.default_rng(seed))
        strengths = np.full(config.groups, 0.05 / mixing.sum(0).mean())
        # A saved file lists the variables in this order, and `models/files.py` reads them by it.
        self.even, self.odd = self._variable("even", even), self._variable("odd", odd)
        self.log_mixing = self._variable("log_mixing", np.log(mixing))
        self.log_strengths = self._variable("log_strengths", np.log(strengths))
        self.built = True

    def _variable(self, name: str, start: np.ndarray) -> keras.Variable:
        variable = self.add_weight(start.shape, "zeros", name=name)
        variable.assign(start)
        return variable

    def numbers(self) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """The taps, the mixing and the strengths, as `RidgePrior.bounded` scales them.

        Left free, training sharpens the prior without end: a minimiser's derivative does not see the
        spurious minima that this opens up.
        """
        taps = tf.transpose(tf.stack([self.even.value, self.odd.value])[:, 0, 0], (0, 2, 1))
        mixing, strengths = tf.exp(self.log_mixing), tf.exp(self.log_strengths)
        responses = tf.reshape(
            taps @ tf.constant(_spectra(self.config.radius), self.dtype), (mixing.shape[1] // 2, -1)
        )
        curvature = tf.reshape(strengths[None] @ mixing, (2, -1)) @ tf.square(responses)
        top = tf.stop_gradient(tf.reduce_max(curvature))
        peak = top * tf.reduce_mean((curvature / top) ** SOFTNESS) ** (1 / SOFTNESS)
        return taps, mixing * (self.config.curvature / peak), strengths

    def call(self, x: tf.Tensor, scale: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        taps, mixing, strengths = self.numbers()
        bases = tf.constant(filter_bases(self.config.radius), self.dtype)
        filters = tf.reshape(tf.einsum("pjn,pnyx->yxpj", taps, bases), (*bases.shape[2:], 1, -1))
        scale = scale[:, None, None]
        # Both parts go in one batch, since oneDNN is a hundred times slower on a batch of one.
        parts = tf.concat([tf.math.real(x) / scale, tf.math.imag(x) / scale], 0)
        responses = tf.concat(tf.split(self._convolve(parts[..., None], filters), 2), -1)
        pooled = tf.tensordot(tf.square(responses), tf.transpose(mixing), 1)
        logs = tf.square(scale) / 2 * tf.reduce_sum(strengths * tf.math.log1p(pooled), -1)

        back = responses * tf.tensordot(strengths / (1 + pooled), mixing, 1)
        adjoint = tf.transpose(filters[::-1, ::-1], (0, 1, 3, 2))
        parts = self._convolve(tf.concat(tf.split(back, 2, -1), 0), adjoint)[..., 0]
        real, imag = (scale * part for part in tf.split(parts, 2))
        return tf.reduce_sum(tf.cast(logs, tf.float64), (1, 2)), tf.complex(real, imag)

    def _convolve(self, channels: tf.Tensor, filters: tf.Tensor) -> tf.Tensor:
        """With edges that wrap."""
        reach = self.config.radius
        for axis in (1, 2):
            length = tf.shape(channels)[axis]
            before, after = (
                tf.gather(channels, (tf.range(reach) + n) % length, axis=axis) for n in (-reach, 0)
            )
            channels = tf.concat([before, channels, after], axis)
        return tf.nn.conv2d(channels, filters, 1, "VALID")


def _spectra(radius: int) -> np.ndarray:
    """The frequency responses (parity, pairs, frequencies) of `filter_bases`, each up to a factor of i."""
    grid = np.array(list(np.ndindex(SPECTRUM_GRID, SPECTRUM_GRID))) * 2 * np.pi / SPECTRUM_GRID
    angles = np.array(offsets(radius)) @ grid.T
    return 2 * np.stack([np.cos(angles) - 1, np.sin(angles)])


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
