"""Locally low rank: in a small block, the pixels' courses through the frames have few shapes.

    B_ε(x) = (nε²/2) Σ_blocks log det(1 + G / (nε²)),    G = Σ v vᵀ

Each of a block's n vectors v holds the real and imaginary parts of one pixel in `length` adjacent frames.
This is the ridge prior's logarithm, on the eigenvalues of G: a shape that is well above ε is left alone, and
one well below it is smoothed away. B rises with ε. Its gradient, (1 + G/(nε²))⁻¹ v, is 1-Lipschitz in the v.

If there are more frames than `length`, every run of that many gives a vector. A low rank then means that one
short recurrence leads from frame to frame, as it does under decay and off-resonance.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loa_tf._support.threads import free_cores, in_shares
from loa_tf.priors.fused import sweep


@dataclass(frozen=True)
class Blocks:
    """B of complex frames (frames, H, W). The image's edges wrap."""

    side: int
    length: int
    shift: int = 0  # of the grid of blocks, up and to the left
    circular: bool = False  # whether G is averaged over a common phase, which then does not matter
    fused: bool = True

    def __call__(self, x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        gradient = np.zeros(x.shape, x.dtype)
        return self.add(x, epsilon, 1.0, gradient), gradient

    def add(self, x: np.ndarray, epsilon: float, weight: float, gradient: np.ndarray) -> float:
        """Return weight · B, and add its gradient to `gradient`."""
        shift = (self.shift % x.shape[1], self.shift % x.shape[2])
        if not (self.fused and sweep.BUILDS and x.dtype == np.complex64):
            value, slope = self._by_numpy(np.roll(x, shift, (1, 2)), epsilon)
            gradient += weight * np.roll(slope, np.negative(shift), (1, 2))
            return weight * value
        x, rows = np.ascontiguousarray(x), -(-x.shape[1] // self.side)
        shares, layout = min(free_cores(), rows), (self.side, self.length, *shift, self.circular)

        def run(share: int) -> float:
            own = (rows * share // shares, rows * (share + 1) // shares)
            return sweep._kernel.blocks(sweep.BUILDS[0], layout, own, gradient, x, epsilon, weight)

        return sum(in_shares(run, shares))

    def _by_numpy(self, x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        (frames, height, width), side, size = x.shape, self.side, 2 * self.length
        parts = np.stack([x.real, x.imag], 1).reshape(-1, height, width).astype(float)
        parts = np.pad(parts, [(0, 0), (0, -height % side), (0, -width % side)])
        tiles = parts.reshape(2 * frames, -1, side, parts.shape[2] // side, side).transpose(1, 3, 0, 2, 4)
        rows = tiles.reshape(-1, 2 * frames, side**2)
        runs = sliding_window_view(rows, size, 1)[:, ::2]  # (blocks, runs, pixels, size)
        v = runs.reshape(len(rows), -1, size)
        spread = v.shape[1] * epsilon**2
        matrices = v.swapaxes(1, 2) @ v / spread + np.eye(size)
        if self.circular:
            turn = np.kron(np.eye(self.length), [[0, -1], [1, 0]])
            matrices = (matrices + turn @ matrices @ turn.T) / 2

        slopes, total = (v @ np.linalg.inv(matrices)).reshape(runs.shape), np.zeros_like(rows)
        for run in range(runs.shape[1]):
            total[:, 2 * run : 2 * run + size] += slopes[:, run].swapaxes(1, 2)
        total = total.reshape(tiles.shape).transpose(2, 0, 3, 1, 4).reshape(parts.shape)[:, :height, :width]
        return spread / 2 * float(np.linalg.slogdet(matrices)[1].sum()), total[::2] + 1j * total[1::2]
