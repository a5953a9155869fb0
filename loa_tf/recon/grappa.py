"""What a scanner does: GRAPPA, and then POCS for partial Fourier.

GRAPPA predicts the gaps in each cell of a lattice from the measured samples about it, in all coils, by a
kernel that is fitted where k-space is full. Nothing needs tuning. The fit's ridge follows the share of noise
in the samples, as a Wiener filter does, and POCS is trusted as far as it predicts measured samples.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loa_tf._support.errors import InputError
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.physics.noise_floor import noise_floor
from loa_tf.physics.operators.cartesian import SampledFourier, Sampling
from loa_tf.physics.phase import unit

KERNEL_SIZES = (20, 14, 10, 6, 4)  # measured points of a kernel: the most that the calibration can fit
EXAMPLES_PER_WEIGHT = 4
RIDGE, LEAST_RIDGE = 0.15, 1e-8  # of Wiener's, which is too strong for magnitudes; and of the fit's energy
CHANCE_ZEROS = 0.05
POCS_ROUNDS = 8
HELD_OUT = 0.25  # of the short side of partial Fourier, to try POCS on


class Lattice(NamedTuple):
    """Every `rows`-th row, and in it every `columns`-th point, `shift` further on than in the row before."""

    rows: int
    columns: int
    shift: int
    origin: tuple[int, int]

    def points(self, rows: range, columns: range) -> np.ndarray:
        """Those (n, 2) in a box."""
        down, across = np.subtract(rows, self.origin[0])[:, None], np.subtract(columns, self.origin[1])
        is_on = (down % self.rows == 0) & ((across - down // self.rows * self.shift) % self.columns == 0)
        return np.argwhere(is_on) + (rows.start, columns.start)


def grappa(
    kspace: np.ndarray, mask: np.ndarray, reference: np.ndarray | None = None, weight: float = 1.0
) -> np.ndarray:
    """k-space (C, H, W) with the gaps of `mask` (H, W) filled. The measured samples stay as they are.

    `reference` (C, H, W) is a separate calibration scan, zero where it was not measured. `weight` multiplies
    the ridge. Gaps raise `InputError` unless they are regular, with several coils and enough to calibrate on.
    """
    filled, covered = unfolded(kspace, mask, reference, weight)
    return filled if covered.all() else filled + _trust_in_pocs(filled, covered) * pocs(filled, covered)


def check_grappa(mask: np.ndarray, coils: int, reference: np.ndarray | None = None) -> None:
    """Raise the `InputError` that `grappa` would, without its work."""
    if (lattice := _lattice(mask := _whole_lines(mask)))[:2] != (1, 1):
        _kernel(lattice, mask, coils, reference)


def unfolded(
    kspace: np.ndarray, mask: np.ndarray, reference: np.ndarray | None = None, weight: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """GRAPPA alone: k-space, and the box (H, W) in which it is now full."""
    y, mask = np.asarray(kspace * mask, np.complex64), _whole_lines(mask)
    lattice = _lattice(mask)
    covered = np.outer(_extent(mask, lattice.rows), _extent(mask.T, lattice.columns))
    if lattice[:2] == (1, 1) or not (peak := np.abs(y).max()):
        return y, covered
    targets = np.argwhere(np.ones(lattice[:2]))[1:]
    sources, examples = _kernel(lattice, mask, len(y), reference)
    reference = y if reference is None else reference
    known, wanted = (_at(reference / np.abs(reference).max(), examples, part) for part in (sources, targets))
    gram, cross = (known.conj().T.astype(complex) @ part for part in (known, wanted))
    powers, modes = np.linalg.eigh(gram)

    margin = np.abs(sources).max() + max(lattice[:2])
    cells = margin + lattice.points(
        range(1 - lattice.rows, len(mask)), range(1 - lattice.columns, mask.shape[1])
    )
    padded = np.pad(y / peak, [(0, 0), (margin, margin), (margin, margin)])
    present, radius = SampledFourier(Sampling(mask)).radii(y)
    known, noise = _at(padded, cells, sources), noise_floor(y[:, present] / peak, radius).noise ** 2
    ridges = weight * RIDGE * noise / (np.sum(np.abs(known) ** 2, 1) + 1e-20)
    octaves = np.rint(np.log2(np.maximum(ridges, LEAST_RIDGE)))  # a kernel for each
    for octave in np.unique(octaves):
        kernel = modes / (powers + 2.0**octave * powers.sum()) @ (modes.conj().T @ cross)
        rows, columns = (cells[octaves == octave, None] + targets).T
        predicted = known[octaves == octave] @ kernel.astype(np.complex64)
        padded[:, rows, columns] = predicted.reshape(-1, len(targets), len(y)).T
    return np.where(mask, y, peak * padded[:, margin:-margin, margin:-margin] * covered), covered


def _whole_lines(mask: np.ndarray) -> np.ndarray:
    """A few samples of a measured line may be zero by chance, and so be missing from its mask."""
    lines = np.outer(mask.any(1), mask.any(0))
    return lines if mask.sum() > (1 - CHANCE_ZEROS) * lines.sum() else mask


def _lattice(mask: np.ndarray) -> Lattice:
    """The lattice on which a mask lies outside its full centre. It may end early, or have its corners cut."""
    blocks = sliding_window_view(np.pad(mask, 1), (2, 2)).all((2, 3))
    lone = np.argwhere(mask & ~sliding_window_view(blocks, (2, 2)).any((2, 3)))
    lattice = Lattice(1, 1, 0, (0, 0))
    if len(lone):
        down, across = (lone - lone[0]).T
        rows = int(np.gcd.reduce(down)) or 1
        columns = int(np.gcd.reduce(np.diff(across)[np.diff(down) == 0])) or 1
        shift = next((n for n in range(columns) if not ((across - down // rows * n) % columns).any()), None)
        lattice = lattice if shift is None else Lattice(rows, columns, shift, tuple(lone[0]))
    points = lattice.points(*map(range, mask.shape))
    down, across = np.diff(points[mask[*points.T]], axis=0).T
    if (down > lattice.rows).any() or (across[down == 0] > lattice.columns).any():
        raise InputError(
            "GRAPPA needs a regular pattern, such as uniform:3 or caipi:2x2, and this one is not"
        )
    return lattice


def _kernel(
    lattice: Lattice, mask: np.ndarray, coils: int, reference: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The lattice's points (n, 2) about a cell, from its corner, and the corners of the examples to fit."""
    is_full = mask if reference is None else np.outer(reference.any((0, 2)), reference.any((0, 1)))
    near = range(-max(KERNEL_SIZES), max(KERNEL_SIZES))
    points, cell = lattice._replace(origin=(0, 0)).points(near, near), np.array(lattice[:2])
    distances = np.linalg.norm(points - cell / 2 * (cell > 1), axis=1)
    for size in KERNEL_SIZES:
        sources = points[distances <= np.sort(distances)[size - 1]]
        first, span = sources.min(0), np.maximum(sources.max(0) + 1, cell) - sources.min(0)
        windows = sliding_window_view(np.pad(is_full, [(0, n) for n in span]), span)
        examples = np.argwhere(windows.all((2, 3))) - first
        if (
            len(examples) >= EXAMPLES_PER_WEIGHT * len(sources) * coils
            and (np.ptp(examples, 0) >= span - 1).all()
        ):
            break
    if coils == 1:
        raise InputError("GRAPPA needs several coils, and the scan has one")
    if not len(examples):
        raise InputError(f"GRAPPA needs a full centre of {span[0]}x{span[1]} samples, or a reference scan")
    return sources, examples


def pocs(kspace: np.ndarray, covered: np.ndarray) -> np.ndarray:
    """The samples outside `covered` that their twins imply, if each coil's phase is smooth."""
    twins = np.roll(covered[::-1, ::-1], [1 - n % 2 for n in covered.shape], (0, 1))
    both, filled = covered & twins, kspace
    sides = [(np.arange(n) - n // 2) / (both.any(1 - axis).sum() + 1) for axis, n in enumerate(covered.shape)]
    window = np.outer(*(np.cos(np.pi * side) ** 2 * (np.abs(side) < 0.5) for side in sides))
    phase = unit(ifft2c(kspace * window.astype(np.float32)))
    for _ in range(POCS_ROUNDS):
        filled = np.where(twins & ~covered, fft2c((ifft2c(filled) * phase.conj()).real * phase), kspace)
    return filled - kspace


def _trust_in_pocs(kspace: np.ndarray, covered: np.ndarray) -> float:
    """The factor from 0 to 1 with which POCS best predicts the short sides' last samples, held out."""
    kept = []
    for side in (covered, covered.T):
        offsets = np.arange(len(side)) - len(side) // 2
        short, long = sorted(offsets[side.any(1)][[0, -1]], key=abs)
        is_whole = abs(short + long) <= 1
        kept.append(is_whole | (offsets * long > 0) | (np.abs(offsets) <= (1 - HELD_OUT) * abs(short)))
    fewer = covered & np.outer(*kept)
    predicted = pocs(kspace * fewer, fewer)[:, covered].astype(complex)
    return float(
        np.clip(np.vdot(predicted, kspace[:, covered]).real / (np.vdot(predicted, predicted).real or 1), 0, 1)
    )


def _extent(mask: np.ndarray, spacing: int) -> np.ndarray:
    """The rows from the first measured one to the last, and on to an edge that is within a spacing."""
    before, after = np.cumsum(mask.sum(1)) == 0, np.cumsum(mask.sum(1)[::-1])[::-1] == 0
    return ~(before & (before.sum() >= spacing) | after & (after.sum() >= spacing))


def _at(kspace: np.ndarray, corners: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """A row for each of `corners`, with every coil's sample at each of `offsets` from it."""
    rows, columns = np.moveaxis(corners[:, None] + offsets, -1, 0)
    return np.ascontiguousarray(kspace.transpose(1, 2, 0))[rows, columns].reshape(len(corners), -1)
