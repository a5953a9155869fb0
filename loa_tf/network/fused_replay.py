"""`replay` for the fused kernel: the first and second derivatives of a whole run, each as one operation.

The iterates are known, so the forward pass computes nothing. With the coefficients of `replay.py`, a phase is

    w = x + μ (x − x₋),    g = ∇f(w),    z = w − r g,    x⁺ = w − s g − t ∇R_ε(z)

Each derivative takes one sweep of the kernel a phase, and the graph's size does not depend on the phases.
"""

from collections.abc import Callable, Mapping

import numpy as np

from loa_tf._support.runtime import tf
from loa_tf._support.threads import side_by_side
from loa_tf.network.history import Arrays, History, operator_of, outside_graph
from loa_tf.priors.fused.sweep import Jets, sweep
from loa_tf.settings.config import NetworkConfig
from loa_tf.solver.protocols import inner


def fused_replay(
    config: NetworkConfig,
    batch: Mapping[str, tf.Tensor],
    history: History,
    coefficients: tf.Tensor,
    kernels: tf.Tensor,
) -> tf.Tensor:
    """The iterates (phases + 1, images, H, W), as a function of the coefficients and the kernels."""
    known = {name: batch[name] for name in ("mask", "maps") if name in batch}
    known |= {"x": history.x, "grad_f": history.grad_f, "coefficients": coefficients, "kernels": kernels}
    numbers, images = tf.TensorSpec((None,) * 3), tf.TensorSpec((None,) * 4, tf.complex64)

    def each_image(method: Callable, tensors: Mapping[str, tf.Tensor], like: tuple) -> tuple:
        def compute(a: Arrays) -> tuple:
            results = side_by_side(lambda n: method(_Run(config, a, n)), range(len(a["mask"])))
            return tuple(np.stack(parts, 1) for parts in zip(*results, strict=True))

        return outside_graph(compute, {**known, **tensors}, like)

    def over_the_run(by_kernels: tf.Tensor) -> tf.Tensor:
        return tf.reshape(tf.reduce_sum(by_kernels, (0, 1)), tf.shape(kernels))

    @tf.custom_gradient
    def backward(_coefficients: tf.Tensor, _kernels: tf.Tensor, _x: tf.Tensor, by_x: tf.Tensor) -> tuple:
        by_coefficients, slopes, adjoints = each_image(_Run.first, {"by_x": by_x}, (numbers, numbers, images))

        def second(along_coefficients: tf.Tensor, along_kernels: tf.Tensor) -> tuple:
            tensors = {"slopes": slopes, "adjoints": adjoints}
            tensors |= {"along coefficients": along_coefficients, "along kernels": along_kernels}
            by_coefficients, by_kernels, *rest = each_image(
                _Run.second, tensors, (numbers, numbers, images, images)
            )
            return by_coefficients, over_the_run(by_kernels), *rest

        t = tf.stop_gradient(coefficients)[..., 3:4]
        return (by_coefficients, over_the_run(-t * slopes[..., 1:])), second

    @tf.custom_gradient
    def forward(*parameters: tf.Tensor) -> tuple:
        return history.x, lambda by_x: backward(*parameters, iterates, tf.convert_to_tensor(by_x))

    iterates = forward(coefficients, kernels)
    return iterates


class _Run:
    """One image's run. `by_a` is a gradient by a, and `da` is a's change along a direction."""

    def __init__(self, config: NetworkConfig, arrays: Arrays, image: int) -> None:
        self.config, self.arrays, self.image = config, arrays, image
        self.gram = operator_of(arrays, image).gram
        self.x, self.grad_f = self.own("x"), self.own("grad_f")
        self.coefficients = self.own("coefficients").tolist()

    def own(self, name: str) -> np.ndarray:
        return self.arrays[name][:, self.image]

    def first(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Back-propagate a gradient by the iterates.

        Returns the gradient by the coefficients, that of each phase's ⟨v, ∇R⟩ by ε and the kernels, and the
        adjoints v, which are the whole gradient by each iterate.
        """
        adjoints, rows = self.own("by_x").copy(), []
        for n, (mu, r, s, t, epsilon) in reversed(list(enumerate(self.coefficients))):
            v = adjoints[n + 1]
            moved, g, z = self._phase(n)
            jets = self._sweep(z, epsilon, v)
            by_z = -t * jets.by_x[1, 0]
            by_w = self._by_w(v, by_z, r, s)
            adjoints[n] += by_w
            by_mu = 0.0
            if mu and n:
                by_mu = inner(by_w, moved)
                adjoints[n] += mu * by_w
                adjoints[n - 1] -= mu * by_w
            by_epsilon = -t * jets.by_epsilon[0]
            by_numbers = (by_mu, -inner(by_z, g), -inner(v, g), -jets.value[1, 0], by_epsilon)
            rows.append((by_numbers, _slopes(jets)))
        by_coefficients, slopes = map(np.array, zip(*rows[::-1], strict=True))
        return by_coefficients, slopes, adjoints

    def second(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Back-propagate through `first`, by carrying a direction forward through the run.

        The product of `first` with that direction is the sum over the phases of ⟨v, dx⁺⟩. Returns its
        gradients by the coefficients, by each phase's kernels, by the iterates, and by the input of `first`.
        """
        by_x, dx, rows = np.zeros_like(self.x), np.zeros_like(self.x), []
        for n, (mu, r, s, t, epsilon) in enumerate(self.coefficients):
            along = self.own("along coefficients")[n]
            dmu, dr, ds, dt = along[:4].tolist()
            v, last = self.own("adjoints")[n + 1], max(n - 1, 0)
            moved, g, z = self._phase(n)
            dw = dx[n] + mu * (dx[n] - dx[last]) + dmu * moved if mu else dx[n]
            dg = self.gram(dw[None])[0]
            dz = dw - r * dg - dr * g
            jets = self._sweep(z, epsilon, v, dz[None], self.arrays["along kernels"], along[4:])
            grad_r, bent, dgrad_r, dbent = jets.by_x[:, 0]
            dx[n + 1] = dw - s * dg - ds * g - t * dgrad_r - dt * grad_r

            by_dz, by_z = -t * bent, -t * dbent - dt * bent
            by_w = by_z - self.gram((ds * v + dr * by_dz + r * by_z)[None])[0]
            by_x[n] += by_w
            by_mu = 0.0
            if mu and n:
                by_dw = self._by_w(v, by_dz, r, s)
                by_mu = inner(by_w, moved) + inner(by_dw, dx[n] - dx[last])
                by_moved = mu * by_w + dmu * by_dw
                by_x[n] += by_moved
                by_x[last] -= by_moved
            by_r = -inner(by_dz, dg) - inner(by_z, g)
            by_epsilon, by_kernels = np.split(-t * _slopes(jets) - dt * self.own("slopes")[n], [1])
            rows.append(((by_mu, by_r, -inner(v, dg), -jets.value[3, 0], *by_epsilon), by_kernels))
        by_coefficients, by_kernels = map(np.array, zip(*rows, strict=True))
        return by_coefficients, by_kernels, by_x, dx

    def _phase(self, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x − x₋, g and z."""
        (mu, r, *_), last = self.coefficients[n], max(n - 1, 0)
        w, g, moved = self.x[n], self.grad_f[n], self.x[n] - self.x[last]
        if mu:
            w, g = w + mu * moved, g + mu * (g - self.grad_f[last])
        return moved, g, w - r * g

    def _by_w(self, v: np.ndarray, by_z: np.ndarray, r: float, s: float) -> np.ndarray:
        return v + by_z - self.gram((s * v + r * by_z)[None])[0]

    def _sweep(self, z: np.ndarray, epsilon: float, v: np.ndarray, *direction: np.ndarray) -> Jets:
        point = z[None], self.arrays["kernels"], np.array([epsilon], np.float32)
        return sweep(self.config, *point, np.zeros(1, np.float32), v[None], *direction)


def _slopes(jets: Jets) -> np.ndarray:
    return np.concatenate([jets.by_epsilon, jets.by_kernels])
