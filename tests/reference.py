"""Algorithm 1 in NumPy and float64, straight from the paper, and ways to compare. It uses none of loa_tf."""

import inspect
import pkgutil
from dataclasses import dataclass
from importlib import import_module
from typing import NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

AXES = (-2, -1)


def complex_normal(rng, shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def assert_close(actual, expected, tolerance):
    """The error's norm is at most `tolerance` times the expected norm. NaN fails."""
    assert np.shape(actual) == np.shape(expected)
    error, size = np.linalg.norm(np.subtract(actual, expected)), np.linalg.norm(expected)
    assert error <= tolerance * size, f"an error of {error:.3g} in {size:.3g}"


def classes_with(package, *names):
    """The classes of a package's modules that have all these attributes."""
    modules = [
        import_module(m.name)
        for m in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        if not m.name.endswith(("layers", "paper.fused", "_kernel"))
    ]
    return {
        kind
        for module in modules
        for _, kind in inspect.getmembers(module, inspect.isclass)
        if kind.__module__ == module.__name__
        and set(names) <= set(dir(kind))
        and Protocol not in kind.__bases__
    }


def central_difference(function, h=1e-6):
    """The derivative of `function` at zero."""
    return (function(h) - function(-h)) / (2 * h)


def fourier(x):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(x, AXES), norm="ortho"), AXES)


def inverse_fourier(k):
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(k, AXES), norm="ortho"), AXES)


def make_batch(shape=(9, 10), coils=1, images=3, seed=0, dtype="complex128"):
    """Noisy measurements of blocky images, each with a mask, one of two tasks, and coil maps of its own."""
    rng = np.random.default_rng(seed)
    blocks = complex_normal(rng, (images, *shape))
    truth = blocks[:, np.arange(shape[0]) // 3][..., np.arange(shape[1]) // 3]
    mask = rng.random(truth.shape) < rng.uniform(0.2, 0.7, (images, 1, 1))
    mask[:, shape[0] // 2, shape[1] // 2] = True
    maps = complex_normal(rng, (images, coils, *shape)) if coils > 1 else np.ones((images, 1, *shape))
    maps /= np.linalg.norm(maps, axis=1, keepdims=True)
    kspace = mask[:, None] * (fourier(maps * truth[:, None]) + 0.02 * complex_normal(rng, maps.shape))
    task = np.arange(images, dtype=np.int32) % 2
    batch = {"kspace": kspace.astype(dtype), "mask": mask, "task": task, "truth": truth.astype(dtype)}
    return batch | {"maps": maps.astype(dtype)} if coils > 1 else batch


def convolve(x, w):
    """A network's convolution (no flip, zeros outside) of x (H, W, in) with w (k, k, in, out)."""
    (height, width, channels), r = x.shape, len(w) // 2
    padded = np.zeros((height + 2 * r, width + 2 * r, channels), complex)
    padded[r : r + height, r : r + width] = x
    windows = sliding_window_view(padded, w.shape[:3])
    return windows.reshape(height, width, -1) @ w.reshape(-1, w.shape[3])


def convolve_adjoint(x, w):
    return convolve(x, w[::-1, ::-1].conj().swapaxes(2, 3))


def activation(s, d):
    return np.where(abs(s) < d, s**2 / (4 * d) + s / 2 + d / 4, np.maximum(s, 0))


def slope(s, d):
    return np.where(abs(s) < d, s / (2 * d) + 1 / 2, s > 0)


def regulariser(x, kernels, epsilon, d):
    """Σ_j sqrt(‖g_j(x)‖² + ε²) − ε and its gradient, as ∂/∂Re x + i ∂/∂Im x."""
    inputs, g = [], convolve(x[..., None], kernels[0])
    for w in kernels[1:]:
        inputs.append(g)
        g = convolve(activation(g.real, d) + 1j * activation(g.imag, d), w)
    norms = np.sqrt((abs(g) ** 2).sum(-1, keepdims=True) + epsilon**2)
    back = g / norms
    for w, s in zip(kernels[:0:-1], inputs[::-1], strict=True):
        back = convolve_adjoint(back, w)
        back = slope(s.real, d) * back.real + 1j * slope(s.imag, d) * back.imag
    return (norms - epsilon).sum(), convolve_adjoint(back, kernels[0])[..., 0]


def ridges(x, taps, mixing, strengths, scale, experts=None):
    """The ridge prior of one plane and its gradient, with every convolution done by FFT."""
    choices, brightness = experts or (np.eye(len(mixing)), np.zeros((len(mixing), 2)))
    size = int(np.sqrt(2 * taps.shape[-1] + 1))
    even, odd = taps.astype(float)
    flat = np.block(
        [[even, -2 * even.sum(1, keepdims=True), even[:, ::-1]], [odd, 0 * odd[:, :1], -odd[:, ::-1]]]
    )
    down, across = (
        np.exp(2j * np.pi * np.outer(np.fft.fftfreq(n), np.arange(size) - size // 2)) for n in x.shape
    )
    spectra = down @ flat.reshape(-1, size, size) @ across.T
    responses = np.fft.ifft2(spectra * np.fft.fft2(x.astype(complex)))
    pooled = np.tensordot(mixing, np.concatenate([responses.real, responses.imag]) ** 2, 1) / scale**2
    pooled += np.tensordot(brightness, np.stack([x.real, x.imag]).astype(float) ** 2, 1) / scale**2
    votes = choices[:, :, None, None] / (1 + pooled)
    value = -(scale**2) / 2 * strengths @ np.log(votes.sum(1)).sum((1, 2))
    slopes = np.tensordot(strengths, votes / votes.sum(1, keepdims=True), 1) / (1 + pooled)
    real, imag = np.split(np.tensordot(mixing.T, slopes, 1), 2)
    of_real, of_imag = np.tensordot(brightness.T, slopes, 1)
    back = np.fft.fft2(real * responses.real + 1j * imag * responses.imag)
    return value, np.fft.ifft2((spectra.conj() * back).sum(0)) + of_real * x.real + 1j * of_imag * x.imag


def random_ridges(rng, radius=2, filters=12, groups=16, dtype="float32"):
    """Taps, mixing and strengths."""
    taps = rng.standard_normal((2, filters, 2 * radius * (radius + 1))) / (2 * radius + 1)
    numbers = taps, rng.lognormal(-4, 1, (groups, 4 * filters)), rng.lognormal(-2, 1, groups)
    return [each.astype(dtype) for each in numbers]


def random_experts(rng, groups=24, experts=8, dtype="float32"):
    """Choices, whose rows add up to 1, and the weights of the brightness."""
    choices = rng.dirichlet(np.full(groups, 0.3), experts) + 1e-12
    return choices.astype(dtype), rng.lognormal(-4, 2, (groups, 2)).astype(dtype)


@dataclass
class Problem:
    """The energy of one image: y and maps are (coils, H, W), and weight is sigmoid(ω)."""

    y: np.ndarray
    mask: np.ndarray
    maps: np.ndarray
    kernels: list
    weight: float
    d: float

    def adjoint(self, k):
        return (self.maps.conj() * inverse_fourier(self.mask * k)).sum(0)

    def residual(self, x):
        return self.mask * fourier(self.maps * x) - self.y

    def grad_f(self, x):
        return self.adjoint(self.residual(x))

    def grad_r(self, x, epsilon):
        return self.weight * regulariser(x, self.kernels, epsilon, self.d)[1]

    def phi(self, x, epsilon):
        f = np.linalg.norm(self.residual(x)) ** 2 / 2
        return f + self.weight * regulariser(x, self.kernels, epsilon, self.d)[0]

    def grad_phi(self, x, epsilon):
        return self.grad_f(x) + self.grad_r(x, epsilon)


class Record(NamedTuple):
    """The state at the start or after a phase. `rise` is (φ(u) − φ(x)) / `moved`, and that is ‖u − x‖²."""

    branch: str
    phi: float
    grad_norm: float
    epsilon: float
    rise: float
    moved: float


def algorithm_1(problem, alphas, taus, betas, epsilon, c):
    """The last iterate and the records. `c` has the constants a, rho, gamma, sigma and epsilon_tol."""
    norm, phi, grad_phi = np.linalg.norm, problem.phi, problem.grad_phi

    def descends(x, v):
        return phi(v, epsilon) - records[-1].phi <= -(norm(v - x) ** 2) / c.a

    x = previous = problem.adjoint(problem.y)
    records = [Record("START", phi(x, epsilon), norm(grad_phi(x, epsilon)), epsilon, 0, 0)]
    for alpha, tau, beta in zip(alphas, taus, betas, strict=True):
        ahead, previous = x + beta * (x - previous), x  # the paper's β is 0
        z = ahead - alpha * problem.grad_f(ahead)
        u = z - tau * problem.grad_r(z, epsilon)
        gradient, moved = grad_phi(x, epsilon), norm(u - x) ** 2
        rise = (phi(u, epsilon) - records[-1].phi) / moved
        if norm(gradient) <= c.a * norm(u - x) and descends(x, u):
            x, branch = u, "LEARNED"
        else:
            while not descends(x, x - alpha * gradient):
                alpha = c.rho * alpha
            x, branch = x - alpha * gradient, "SAFEGUARD"
        if norm(grad_phi(x, epsilon)) < c.sigma * c.gamma * epsilon:
            epsilon = c.gamma * epsilon
        records.append(Record(branch, phi(x, epsilon), norm(grad_phi(x, epsilon)), epsilon, rise, moved))
        if c.sigma * epsilon < c.epsilon_tol:
            break
    return x, records
