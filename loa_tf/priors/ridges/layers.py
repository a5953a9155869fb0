"""The ridge prior as a Keras layer. `arrays.py` gives its formula and the reasons for it."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from loa_tf._support.runtime import keras, tf
from loa_tf.priors.layers import OnArrays, PriorLayer
from loa_tf.priors.ridges.arrays import RidgePrior, bounded, filter_bases, lone_groups, shapes
from loa_tf.settings.config import RidgeConfig

TAP_SIZE = 3.0  # R ignores it. It slows the taps' learning, so that the logarithms can have a high rate


class Ridges(PriorLayer):
    """Its ε is the scale s."""

    def __init__(self, config: RidgeConfig, seed: int = 0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.config, start = config, _first_values(config, np.random.default_rng(seed))
        for name, shape in shapes(config).items():
            variable = self.add_weight(shape, "zeros", name=name)
            variable.assign(start[name])
            setattr(self, name, variable)
        self._stock = self._structure(Ridges)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"config": asdict(self.config)}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return super().from_config(config | {"config": RidgeConfig(**config["config"])})

    def load_own_variables(self, store: Any) -> None:
        """Of a prior that was stored without experts, each group becomes one."""
        stored = {key: store[key] for key in store.keys()}  # noqa: SIM118  (it is no dict)
        lone = dict(zip("45", lone_groups(self.config.groups).values(), strict=True))
        super().load_own_variables(lone | stored)

    def numbers(self) -> dict[str, tf.Tensor]:
        """The fields of a `RidgePrior`."""
        return bounded(
            self.config, {name: getattr(self, name).value for name in shapes(self.config)}, keras.ops
        )

    def value(self, x: tf.Tensor, epsilon: tf.Tensor) -> tf.Tensor:
        w, scale = self.numbers(), epsilon[:, None, None]
        bases = tf.constant(filter_bases(self.config.radius), self.dtype)
        filters = tf.reshape(tf.einsum("pjn,pnyx->yxpj", w["taps"], bases), (*bases.shape[2:], 1, -1))
        parts = padded = tf.concat([tf.math.real(x) / scale, tf.math.imag(x) / scale], 0)[..., None]
        for axis in (1, 2):  # the edges wrap
            length, reach = tf.shape(padded)[axis], self.config.radius
            before, after = (
                tf.gather(padded, (tf.range(reach) + n) % length, axis=axis) for n in (-reach, 0)
            )
            padded = tf.concat([before, padded, after], axis)
        t = _pooled(w["mixing"], tf.nn.conv2d(padded, filters, 1, "VALID"))
        fits = 1 / (1 + t + _pooled(w["brightness"], parts))
        logs = -tf.math.log(tf.tensordot(fits, tf.transpose(w["choices"]), 1))
        at_pixels = tf.square(scale) / 2 * tf.reduce_sum(w["strengths"] * logs, -1)
        return tf.reduce_sum(tf.cast(at_pixels, tf.float64), (1, 2))


@dataclass(frozen=True, eq=False)
class RidgeLayers:
    """A `Ridges`, or a user's subclass, in the place of a `RidgePrior`."""

    layer: Ridges
    on_arrays: Any  # the layer as the solver calls it
    stock: RidgePrior  # of the same weights
    _pulling: dict[float, "RidgeLayers"] = field(default_factory=dict)  # each takes a trace to make

    def __call__(self, x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        return self.on_arrays(x, epsilon)

    def spectrum(self, shape: tuple[int, ...]) -> np.ndarray:
        return self.stock.spectrum(shape)

    def pulling(self, share: float) -> "RidgeLayers":
        if share not in self._pulling:
            layer = self.layer.clone()
            layer.config = replace(layer.config, brightness=share * layer.config.brightness)
            self._pulling[share] = RidgeLayers(layer, OnArrays(layer, layer.dtype), self.stock.pulling(share))
        return self._pulling[share]


def _pooled(weights: tf.Tensor, responses: tf.Tensor) -> tf.Tensor:
    """Weighted sums of squared `responses`, which are those of the real parts and then the imaginary."""
    return tf.tensordot(tf.square(tf.concat(tf.split(responses, 2), -1)), tf.transpose(weights), 1)


def _first_values(c: RidgeConfig, rng: np.random.Generator) -> dict[str, Any]:
    """Each expert starts with one favourite group, and only the first group minds the brightness."""
    mixing, (even, odd) = _first_mixing(c, rng), TAP_SIZE * _cosine_taps(c)
    total = 0.05 * c.groups / mixing.sum(0).mean()
    choices, brightness = rng.normal(-3, 1, (c.experts, c.groups)), np.full((c.groups, 2), -7.0)
    choices[np.arange(c.experts), np.arange(c.experts) % c.groups], brightness[0] = 1, -2
    return {
        "even": even,
        "odd": odd,
        "log_mixing": np.log(mixing),
        "log_strengths": np.full(c.experts, np.log(total / c.experts)),
        "log_choices": choices,
        "log_brightness": brightness,
    }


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
