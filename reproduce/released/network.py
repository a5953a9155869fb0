"""The released program's network: the paper's features, with a step rule for each of its two scripts."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from loa_tf._support.files import atomic_path
from loa_tf._support.runtime import keras, tf
from loa_tf.network.base import has_gpu
from loa_tf.priors.backend import choose_backend
from loa_tf.priors.paper import fused
from loa_tf.priors.paper.layers import Regulariser
from loa_tf.settings.config import NetworkConfig

WIDE = 1e6  # an ε so far above every feature that ε ∇R_ε is the gradient of ½‖g‖²


class TrainingScript:
    """α, τ and each task's ω are complex, and kept as pairs. All phases share α and τ."""

    def __init__(self, config: NetworkConfig, tasks: int, seed: int = 0) -> None:
        self.config, self.regulariser = config, Regulariser.of(config, seed)
        self.alpha, self.tau = (
            keras.Variable([start] * 2) for start in (config.alpha_start, config.tau_start)
        )
        self.omega = keras.Variable(np.ones((tasks, 2), np.float32))
        self.theta = [*self.regulariser.trainable_weights, self.alpha, self.tau]

    def direction(self, x: tf.Tensor) -> tf.Tensor:
        """G(x) = ∇(½‖g(x)‖²) / Σⱼ‖gⱼ(x)‖, for ∇R: one sum over the image, and not a norm for each pixel."""
        each = tf.ones(x.shape[0])
        prior: Callable = self.regulariser
        if choose_backend("auto", self.config, has_gpu=has_gpu)[0] == "fused":
            prior = partial(fused.value_and_gradient, self.config, fused.flat_kernels(self.regulariser))
        norms, _ = prior(x, self.config.epsilon_start * each)
        _, gradient = prior(x, WIDE * each)
        return gradient * tf.complex(tf.cast(WIDE / norms, tf.float32), 0.0)[:, None, None]

    def weights(self) -> tf.Tensor:
        """sigmoid(ω) of each task."""
        return 1 / (1 + tf.exp(-_complex(self.omega)))

    def __call__(self, start: np.ndarray, masks: np.ndarray, tasks: np.ndarray, phases: int = 0) -> tf.Tensor:
        """x ← x − α sigmoid(ω) G(x) from zero-filling, with no data term. Fewer `phases` go as far."""
        x, phases = tf.convert_to_tensor(start, tf.complex64), phases or self.config.phases
        size = _complex(self.alpha) * tf.gather(self.weights(), tasks)[:, None, None]
        for _ in range(phases):
            x -= self.config.phases / phases * size * self.direction(x)
        return x

    def keep_task(self, task: int) -> None:
        """Drop every other task."""
        self.omega = keras.Variable(self.omega.numpy()[[task]])

    def save(self, path: Path) -> None:
        with atomic_path(path, overwrite=True) as scratch:
            np.savez(scratch, *(each.numpy() for each in self.theta), omega=self.omega.numpy())

    def load(self, path: Path) -> None:
        with np.load(path) as saved:
            self.omega = keras.Variable(saved["omega"])
            for index, variable in enumerate(self.theta):
                variable.assign(saved[f"arr_{index}"])


class TestScript(TrainingScript):
    """The other variant, which the program trains by itself. It has no task weight."""

    def __call__(self, start: np.ndarray, masks: np.ndarray, tasks: np.ndarray, phases: int = 0) -> tf.Tensor:
        """z = x − α ∇f(x), and then x ← z − τ G(z). Its phases cannot be merged, so all are run."""
        x = x0 = tf.convert_to_tensor(start, tf.complex64)
        mask = tf.signal.ifftshift(tf.cast(masks, tf.complex64), (-2, -1))
        for _ in range(self.config.phases):
            z = x - _complex(self.alpha) * tf.signal.ifft2d(mask * tf.signal.fft2d(x - x0))
            x = z - _complex(self.tau) * self.direction(z)
        return x


def _complex(pairs: keras.Variable) -> tf.Tensor:
    return tf.complex(pairs[..., 0], pairs[..., 1])
