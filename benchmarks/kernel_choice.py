"""The C kernel against Numba, on R and ∇R of the paper's regulariser: `python -m benchmarks.kernel_choice`.

Each figure is the least CPU time of many calls on one thread, so other work on the machine matters little.
"""

import os
import shlex
import subprocess
import sysconfig
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numba
import numpy as np
from tabulate import tabulate

from benchmarks.measure import T, processor, timed
from loa_tf.priors import fused
from loa_tf.priors.fused.sweep import BUILDS, sweep
from loa_tf.settings.config import NetworkConfig

CONFIG = NetworkConfig(filters=4, depth=3, kernel_size=3, d=1e-3)
SHAPE = (160, 180)
BLOCK = 1024  # pixels at a time, so that sums stay in the first-level cache
D, ZERO, HALF, ONE = map(np.float32, (CONFIG.d, 0, 0.5, 1))

jit = numba.njit(fastmath=True, error_model="numpy", nogil=True)


@jit
def taps(w: np.ndarray) -> tuple:
    """Tuples stay in registers, and cannot alias the output."""
    return (w[0, 0], w[0, 1], w[0, 2]), (w[1, 0], w[1, 1], w[1, 2]), (w[2, 0], w[2, 1], w[2, 2])


@jit
def dot(w: tuple, row: np.ndarray, n: int) -> float:
    return w[0] * row[n] + w[1] * row[n + 1] + w[2] * row[n + 2]


@jit
def convolve(x: np.ndarray, w: np.ndarray, out: np.ndarray, stride: int) -> None:
    """Planes (channel, real or imaginary, pixel) are padded and flat, so the inner loop is long."""
    for first in range(stride + 1, x.shape[2] - stride - 1, BLOCK):
        last = min(first + BLOCK, x.shape[2] - stride - 1)
        up, level, down = first - stride - 1, first - 1, first + stride - 1
        for o in range(len(w)):
            real, imag = out[o, 0, first:last], out[o, 1, first:last]
            real[:], imag[:] = 0, 0
            for i in range(w.shape[1]):
                (c0, c1, c2), (d0, d1, d2) = taps(w[o, i, 0]), taps(w[o, i, 1])
                a0, a1, a2 = x[i, 0, up:], x[i, 0, level:], x[i, 0, down:]
                b0, b1, b2 = x[i, 1, up:], x[i, 1, level:], x[i, 1, down:]
                for n in range(len(real)):
                    ac = dot(c0, a0, n) + dot(c1, a1, n) + dot(c2, a2, n)
                    ad = dot(d0, a0, n) + dot(d1, a1, n) + dot(d2, a2, n)
                    bc = dot(c0, b0, n) + dot(c1, b1, n) + dot(c2, b2, n)
                    bd = dot(d0, b0, n) + dot(d1, b1, n) + dot(d2, b2, n)
                    real[n] += ac - bd
                    imag[n] += ad + bc


@jit
def activate(g: np.ndarray, slopes: np.ndarray, inside: np.ndarray) -> None:
    for c in range(2 * len(g)):
        s, slope = g[c // 2, c % 2], slopes[c // 2, c % 2]
        for n in range(len(s)):
            ramp = min(max(s[n] * (HALF / D) + HALF, ZERO), ONE)
            slope[n] = inside[n] * ramp
            s[n] = inside[n] * (D * ramp * ramp + max(s[n] - D, ZERO))


@jit
def normalise(g: np.ndarray, epsilon: np.float32, inside: np.ndarray) -> np.float32:
    planes, scale, value = g.reshape(2 * len(g), -1), np.zeros_like(inside), ZERO
    for c in range(len(planes)):
        for n in range(len(scale)):
            scale[n] += planes[c, n] * planes[c, n]
    for n in range(len(scale)):
        root = np.sqrt(scale[n] + epsilon * epsilon)
        value += inside[n] * scale[n] / (root + epsilon)
        scale[n] = inside[n] / root
    for c in range(len(planes)):
        for n in range(len(scale)):
            planes[c, n] *= scale[n]
    return value


class NumbaRegulariser:
    """R and ∇R of one image. Its buffers and packed kernels are made once, outside the timing."""

    def __init__(self, kernels: list[np.ndarray], epsilon: float) -> None:
        def packed(w: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(np.stack([w.real, w.imag]).transpose(4, 3, 0, 1, 2))

        self.forward = [packed(w) for w in kernels]
        self.adjoint = [packed(w[::-1, ::-1].conj().swapaxes(2, 3)) for w in kernels]
        self.epsilon, self.inside = np.float32(epsilon), np.pad(np.ones(SHAPE, np.float32), 1).ravel()
        self.x = np.zeros((2, SHAPE[0] + 2, SHAPE[1] + 2), np.float32)
        self.planes = np.zeros((len(kernels) + 1, CONFIG.filters, 2, self.inside.size), np.float32)

    def __call__(self, x: np.ndarray) -> tuple[np.float32, np.ndarray]:
        stride, (g, spare, *slopes) = SHAPE[1] + 2, self.planes
        self.x[:, 1:-1, 1:-1] = x.real, x.imag
        convolve(self.x.reshape(1, 2, -1), self.forward[0], g, stride)
        for w, slope in zip(self.forward[1:], slopes, strict=True):
            activate(g, slope, self.inside)
            convolve(g, w, spare, stride)
            g, spare = spare, g
        value = normalise(g, self.epsilon, self.inside)
        for w, slope in zip(self.adjoint[:0:-1], slopes[::-1], strict=True):
            convolve(g, w, spare, stride)
            np.multiply(spare, slope, out=g)
        convolve(g, self.adjoint[0], spare, stride)
        gradient = np.empty_like(x)
        gradient.real, gradient.imag = spare[0].reshape(self.x.shape)[:, 1:-1, 1:-1]
        return value, gradient


def fastest(work: Callable[[], T]) -> tuple[float, T]:
    """The least CPU time of 200 calls, and the result."""
    return min(timed(work, time.thread_time)[0] for _ in range(200)), work()


def c_compile_seconds() -> float:
    """The CPU time to compile every build."""
    compiler, before = shlex.split(sysconfig.get_config_var("CC")), os.times().children_user
    flags = ["-c", "-O3", "-fPIC", "-fno-math-errno", "-I", sysconfig.get_path("include")]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*compiler, *flags, *Path(fused.__file__).parent.glob("*.c")], cwd=folder, check=True)
    return os.times().children_user - before


def main() -> None:
    rng = np.random.default_rng(0)

    def draw(*shape: int) -> np.ndarray:
        return 0.2 * rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]

    x, epsilon = draw(1, *SHAPE), np.full(1, 1e-2, np.float32)
    kernels = [draw(3, 3, CONFIG.filters if layer else 1, CONFIG.filters) for layer in range(CONFIG.depth)]
    flat = np.concatenate([w.ravel() for w in kernels]).view(np.float32)

    in_numba = partial(NumbaRegulariser(kernels, epsilon[0]), x[0])
    compiling, _ = timed(in_numba, time.thread_time)
    base, (value, gradient) = fastest(in_numba)
    rows = [[f"Numba {numba.__version__}", f"{1e3 * base:.2f} ms", "1×", f"{compiling:.1f} s, at first use"]]
    compiled = f"{c_compile_seconds():.1f} s for all builds, at install"
    for build in BUILDS:
        seconds, jets = fastest(partial(sweep, CONFIG, x, flat, epsilon, threads=1, build=build))
        np.testing.assert_allclose(value, jets.value[0, 0], rtol=1e-4)
        np.testing.assert_array_less(np.linalg.norm(jets.by_x - gradient), 1e-4 * np.linalg.norm(gradient))
        rows.append([f"C, `{build}`", f"{1e3 * seconds:.2f} ms", f"{base / seconds:.2f}×", compiled])
        compiled = ""
    print(f"{processor()}, one thread, one image of {SHAPE[0]}×{SHAPE[1]}.\n")
    print(tabulate(rows, ["kernel", "R and ∇R", "speed", "compiling"], "github"))


if __name__ == "__main__":
    main()
