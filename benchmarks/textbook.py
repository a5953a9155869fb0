"""The baseline: the network as one would first write it, with four real convolutions a complex one and
∇R by tape. It works on a `LOANet`'s own variables, for one coil.

It is not slowed on purpose. It runs as one graph with oneDNN. φ and ∇φ at an accepted step serve the next
phase, and the tests stay off the tapes. The safeguard's step is in the graph only at the phases where this
batch needs it, which spares the baseline the cost of differentiating a branch twice.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from loa_tf._support.runtime import tf
from loa_tf.network.model import LOANet
from loa_tf.settings.config import NetworkConfig
from loa_tf.solver.algorithm import SHORTEST_STEP

AXES = (-2, -1)


class Energy(NamedTuple):
    """φ_ε of a batch. `weight` and `epsilon` are (images, 1, 1), as is each number that is returned."""

    y: tf.Tensor
    mask: tf.Tensor
    kernels: list[tuple[tf.Tensor, tf.Tensor]]
    d: float
    weight: tf.Tensor
    epsilon: tf.Tensor

    def residual(self, x: tf.Tensor) -> tf.Tensor:
        return self.mask * fourier(x) - self.y

    def r(self, x: tf.Tensor) -> tf.Tensor:
        real, imag = tf.math.real(x)[..., None], tf.math.imag(x)[..., None]
        for layer, (a, b) in enumerate(self.kernels):
            if layer:
                real, imag = activation(real, self.d), activation(imag, self.d)
            real, imag = conv(real, a) - conv(imag, b), conv(real, b) + conv(imag, a)
        square = tf.reduce_sum(tf.square(real) + tf.square(imag), -1)
        return total(self.weight * (tf.sqrt(square + tf.square(self.epsilon)) - self.epsilon))

    def r_and_gradient(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(x)
            r = self.r(x)
        return r, tape.gradient(r, x)

    def phi_and_gradient(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        residual, (r, grad_r) = self.residual(x), self.r_and_gradient(x)
        return squared_norm(residual) / 2 + r, inverse_fourier(residual) + grad_r


def reconstruct(
    model: LOANet, batch: Mapping[str, tf.Tensor], guards: Sequence[bool]
) -> tuple[tf.Tensor, list[tf.Tensor]]:
    """Algorithm 1, with the safeguard's step where `guards` say. Returns the images and the guards needed."""
    y, mask = batch["kspace"][:, 0], tf.cast(batch["mask"], tf.complex64)
    peak = tf.reduce_max(tf.abs(inverse_fourier(y)), AXES, keepdims=True)
    y = times(1 / peak, y)
    kernels = [tuple(tf.unstack(layer.kernel(), axis=-1)) for layer in model.regulariser.convolutions]
    weight = tf.gather(tf.sigmoid(model.omega), batch["task"])[:, None, None]
    energy = Energy(y, mask, kernels, model.config.d, weight, tf.exp(model.log_epsilon) * tf.ones_like(peak))

    x, stopped = inverse_fourier(y), tf.zeros_like(peak, tf.bool)
    known = examine(*frozen(energy, x))
    needed = []
    for t, guard in enumerate(guards):
        alpha, tau = tf.exp(model.log_alpha[t]), tf.exp(model.log_tau[t])
        x, energy, known, other = phase(energy, x, known, alpha, tau, stopped, guard, model.config)
        needed.append(tf.reduce_any(other))
        stopped |= model.config.sigma * energy.epsilon < model.config.epsilon_tol
    return times(peak, x), needed


def phase(
    energy: Energy,
    x: tf.Tensor,
    known: tuple,
    alpha: tf.Tensor,
    tau: tf.Tensor,
    stopped: tf.Tensor,
    guard: bool,
    c: NetworkConfig,
) -> tuple[tf.Tensor, Energy, tuple, tf.Tensor]:
    """One iteration. `known` is φ and ∇φ at x. The last result marks the images that did not take u."""
    z = x - times(alpha, inverse_fourier(energy.residual(x)))
    u = z - times(tau, energy.r_and_gradient(z)[1])

    at_u, distance = examine(*frozen(energy, u)), squared_norm(tf.stop_gradient(u - x))
    accepted = (squared_norm(known[1]) <= c.a**2 * distance) & (at_u[0] - known[0] <= -distance / c.a)
    rejected = ~accepted & ~stopped & c.safeguard
    step = alpha * line_search(*frozen(energy, x, known, alpha), rejected, c.a, c.rho)
    other = rejected | stopped
    x = tf.where(other, x - times(step, energy.phi_and_gradient(x)[1]), u) if guard else u
    known = refresh(*frozen(energy, x), at_u, other)

    flat = (
        tf.cast(squared_norm(known[1]), tf.float32) ** 0.5 < c.sigma * c.gamma * energy.epsilon
    ) & ~stopped
    energy = energy._replace(epsilon=energy.epsilon * tf.where(flat, c.gamma, 1.0))
    return x, energy, refresh(*frozen(energy, x), known, flat), other


@tf.function(autograph=False)
def examine(energy: Energy, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    return energy.phi_and_gradient(x)


@tf.function(autograph=False)
def refresh(energy: Energy, x: tf.Tensor, known: tuple, stale: tf.Tensor) -> tuple:
    return tf.cond(tf.reduce_any(stale), lambda: examine(energy, x), lambda: known)


@tf.function(autograph=False)
def line_search(
    energy: Energy, x: tf.Tensor, known: tuple, alpha: tf.Tensor, searching: tf.Tensor, a: float, rho: float
) -> tf.Tensor:
    """The share of α at which each image descends, or zero if it is not `searching`."""

    def attempt(share: tf.Tensor, searching: tf.Tensor, found: tf.Tensor) -> tuple:
        v = x - times(share * alpha, known[1])
        good = squared_norm(energy.residual(v)) / 2 + energy.r(v) - known[0] <= -squared_norm(v - x) / a
        return rho * share, searching & ~good, tf.where(searching & good, share, found)

    return tf.while_loop(
        lambda share, searching, _: tf.reduce_any(searching) & (share >= SHORTEST_STEP),
        attempt,
        (1.0, searching, tf.zeros_like(energy.epsilon)),
    )[2]


def frozen(*values: object) -> tuple:
    return tf.nest.map_structure(lambda v: tf.stop_gradient(v) if tf.is_tensor(v) else v, values)


def conv(x: tf.Tensor, kernel: tf.Tensor) -> tf.Tensor:
    return tf.nn.conv2d(x, kernel, 1, "SAME")


def activation(s: tf.Tensor, d: float) -> tf.Tensor:
    return tf.where(tf.abs(s) < d, tf.square(s + d) / (4 * d), tf.nn.relu(s))


def fourier(x: tf.Tensor) -> tf.Tensor:
    centred = tf.signal.fftshift(tf.signal.fft2d(tf.signal.ifftshift(x, AXES)), AXES)
    return centred * (x.shape[-2] * x.shape[-1]) ** -0.5


def inverse_fourier(k: tf.Tensor) -> tf.Tensor:
    centred = tf.signal.fftshift(tf.signal.ifft2d(tf.signal.ifftshift(k, AXES)), AXES)
    return centred * (k.shape[-2] * k.shape[-1]) ** 0.5


def times(real: tf.Tensor, z: tf.Tensor) -> tf.Tensor:
    return tf.cast(real, tf.complex64) * z


def squared_norm(z: tf.Tensor) -> tf.Tensor:
    return total(tf.square(tf.math.real(z)) + tf.square(tf.math.imag(z)))


def total(images: tf.Tensor) -> tf.Tensor:
    return tf.reduce_sum(tf.cast(tf.reduce_sum(images, -1, keepdims=True), tf.float64), -2, keepdims=True)
