"""From any file to centred k-space, one `Scan` for each echo, frame or repetition."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.arrays.conventions import as_single
from loa_tf.files.arrays.layout import REAL, Layout, lay_out
from loa_tf.files.axes import choose_volume, to_standard
from loa_tf.files.guesses.encoding import whole_span
from loa_tf.files.guesses.gaps import above, residue_level
from loa_tf.files.guesses.kinds import looks_like_image
from loa_tf.files.guesses.origins import Moves, find_moves
from loa_tf.files.guesses.patterns import centred
from loa_tf.files.guesses.views import some_slices
from loa_tf.files.limits import dimensions
from loa_tf.files.off_grid.matching import looks_like_spokes
from loa_tf.files.off_grid.scans import OffGridLayout, lay_out_samples, read_trajectory
from loa_tf.files.off_grid.units import checked_shape
from loa_tf.files.opening import blaming, open_file, read_stored
from loa_tf.files.records import Request, Stored
from loa_tf.physics import partial_echo
from loa_tf.physics.scan import Scan

JUDGED = 16  # volumes from which the origins are found: enough for interleaved frames to have every line


def read_kspace(
    path: str | Path,
    *,
    axes: str | None = None,
    variable: str | None = None,
    volume: int | None = None,
    corner: str = "auto",
    guess: bool = True,
    trajectory: str | Path | np.ndarray | None = None,
    shape: Sequence[int] | None = None,
    sequence: str | Path | None = None,
    correct: bool = True,
) -> Scan:
    """Read k-space as a `Scan`: `kspace` (slices, coils, H, W), its `mask` and `geometry`, and `notes`.

    The options are for files that are unclear. `axes` is the file's axis order, such as "hwc". `variable`
    names one of several arrays, and `volume` one of several echoes, frames or repetitions, from 0. `corner`
    says what has its origin at index 0: "kspace", "image", "both", "none", or "auto" to find out. With
    `guess=False` nothing is moved or dropped on the evidence of the numbers. `notes` report each guess.

    A radial or spiral scan has `kspace` (slices, coils, readouts, samples), a `trajectory` and the image's
    `shape`. If its file lacks those, give the `trajectory` as a file or an array, and perhaps the `shape`.

    `sequence` is the Pulseq file of a Siemens scan, if it does not lie beside the scan under the same name.
    With `correct=False` a raw file's readouts are taken as they are, and repeats are just added.
    """
    volumes = Volumes(**{**locals(), "volume": volume or 0})
    with blaming(path):
        by = " and ".join(volumes.first.geometry.timing.varies)
        hint = f"by {by}" if by else f"if they are coils, say so with {option('axes')}"
        choose_volume(volumes.in_file, volume, f"volumes ({hint})")
    return volumes.first


class Volumes:
    """The scans of a file, or only that of `volume`. The options are those of `read_kspace`.

    All are moved as the first is, so that they keep their relative phase and position.
    """

    def __init__(
        self,
        path: str | Path,
        *,
        axes: str | None = None,
        variable: str | None = None,
        volume: int | None = None,
        corner: str = "auto",
        guess: bool = True,
        trajectory: str | Path | np.ndarray | None = None,
        shape: Sequence[int] | None = None,
        sequence: str | Path | None = None,
        correct: bool = True,
    ) -> None:
        self.path, self._axes, self._guess = path, axes, guess
        points = None if trajectory is None else read_trajectory(trajectory)
        sides, played = None if shape is None else checked_shape(shape), Path(sequence) if sequence else None
        request = Request("kspace", variable, volume or 0, guess, points, sides, played, correct)
        with blaming(path):
            self.layout = _laid_out(open_file(path, request), axes, guess)
            self.in_file = self.layout.stored.volumes * self.layout.volumes
            choose_volume(self.in_file, volume or 0, "volumes")
            self.first, self._moves = _first_scan(self.layout, volume or 0, axes, corner, guess, path)
        self._count = self.in_file if volume is None else 1

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Scan]:
        yield self.first
        for volume in range(1, len(self)):
            with blaming(self.path):
                layout = self._layout_of(volume)
                scan, _ = to_scan(layout, volume, self._moves, self._guess, self.path)
                if scan.coil_shape != self.first.coil_shape:
                    raise InputError(
                        f"its volumes differ in size; choose one with {option('volume')} 0 to {len(self) - 1}"
                    )
            yield scan

    def _layout_of(self, volume: int) -> Layout:
        """An array holds all its volumes. A scanner's file gives them one at a time."""
        stored = self.layout.stored
        if stored.read_volume is None:
            return self.layout
        return _laid_out(
            read_stored(partial(stored.read_volume, volume), stored.geometry.format), self._axes, self._guess
        )


def _laid_out(stored: Stored, axes: str | None, guess: bool) -> Layout:
    return lay_out(stored, axes, guess) if stored.trajectory is None else lay_out_samples(stored, axes)


def _first_scan(
    layout: Layout, volume: int | None, axes: str | None, corner: str, guess: bool, name: str | Path
) -> tuple[Scan, Moves]:
    """`to_scan`, with a warning of each guess that the image depends on and that the numbers cannot prove."""
    scan, moves = to_scan(layout, volume, corner, guess, name)
    doubts = ["its k-space holds only zeros."] * (not scan.kspace.any() and not layout.array.any())
    if moves.may_be_cut:
        doubts.append(
            "its peak was far from the centre, and was moved there. If it is a partial Fourier scan, that "
            "squashes the image: pad its k-space with zeros."
        )
    if moves.split and corner == "auto" and not moves.corner:
        doubts.append(
            "its image was moved by half the field of view; if the object does lie at both edges, as two "
            f"legs may, that swaps its sides, and {option('corner', 'none')} is right."
        )
    for doubt in doubts:
        warnings.warn(f"{name}: {doubt}", stacklevel=3)
    return scan, moves


def to_scan(
    layout: Layout, volume: int | None, moves: Moves | str, guess: bool, name: str | Path
) -> tuple[Scan, Moves]:
    """One volume, centred by `moves`, or by those that this value of `corner` finds."""
    if isinstance(layout, OffGridLayout):
        if isinstance(moves, str) and moves not in ("auto", "none"):
            raise InputError(f"{option('corner')} is for Cartesian scans, and this one has a trajectory")
        return layout.scan(volume, guess and isinstance(moves, str)), Moves()
    stored, notes, echo = layout.stored, list(layout.notes), layout.stored.echo
    kspace = as_single(to_standard(layout.array, layout.axes, volume)).astype(np.complex64, copy=False)
    if "v" in layout.axes and np.may_share_memory(kspace, layout.array):
        kspace = kspace.copy()  # the array stays as stored, for the next pass over the volumes
    if "x" in layout.axes:
        echo = _transform_readout(kspace)
    notes += [partial_echo.NOTE] * (echo is not None)

    if isinstance(moves, str):
        is_image = not stored.is_centred and _warn_if_image(kspace, stored, name)
        if not is_image and looks_like_spokes(kspace):
            warnings.warn(
                f"every readout of {name} is about as strong as the others, as in a radial or spiral scan; "
                f"if it is one, give {option('trajectory')}.",
                stacklevel=2,
            )
        corner = "none" if moves == "auto" and (is_image or not guess) else moves
        first, *others = _judged(layout, kspace) if corner == "auto" else [kspace]
        is_stated = stored.is_centred or stored.geometry.is_placed
        moves = find_moves(first, corner, others, is_stated, not is_stated and stored.geometry.affine is None)
    if guess and (level := residue_level(kspace)):
        measured = above(kspace, level)
        kspace *= measured[:, None]
        notes.append(
            f"{1 - measured.mean():.0%} of k-space holds only zeros or rounding errors, and counts as not "
            f"measured ({option('guess', False)} keeps it)."
        )
    mask = layout.mask(volume)
    if mask is not None:
        lies_with_kspace = not (above(kspace, 0) & ~mask).any()
        mask = (
            moves.rolled(mask)
            if lies_with_kspace
            else moves.padded(centred(mask, guess, f"the mask in {name}", layout.density))
        )
    kspace = moves.apply(kspace)
    if "x" in layout.axes and len(moves.split) == 2:  # what split the planes split the readout too
        for coil in kspace.swapaxes(0, 1):
            coil[...] = np.fft.ifftshift(coil, 0)
    calibration = stored.calibration
    if calibration is not None and moves != Moves():
        own = find_moves(calibration, "auto")  # it has its own echo
        calibration = Moves(own.corner, own.peak, moves.split).apply(calibration.copy())
    geometry = stored.geometry_of(volume, layout.axes)
    notes += moves.notes()
    scan = Scan(kspace, mask, geometry, stored.noise_scan, calibration, tuple(notes), echo=echo)
    return replace(scan, times=stored.times), moves


def _transform_readout(kspace: np.ndarray) -> np.ndarray | None:
    """Turn the first axis of (readout, C, H, W) into slices, in place. Returns `Scan.echo`."""
    present = np.asarray(kspace.any(axis=1))
    if not (span := whole_span(present)) and present.any():
        warnings.warn(
            "the axis that was named x has gaps, so it is not the readout, and the image will be folded.",
            stacklevel=2,
        )
    for coil in kspace.swapaxes(0, 1):  # the whole of it may fill half the memory
        coil[...] = np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(coil, 0), axis=0, norm="ortho"), 0)
    return partial_echo.fill_echo(kspace, np.asarray(present.any(axis=(1, 2)))) if span else None


def _judged(layout: Layout, kspace: np.ndarray) -> list[np.ndarray]:
    """The volumes that tell where the origins are: the same whichever is read, so that it keeps its phase."""
    if layout.volumes == 1 or "x" in layout.axes:
        return [kspace]
    volumes = (to_standard(layout.array, layout.axes, n) for n in range(min(layout.volumes, JUDGED)))
    return [np.nan_to_num(some_slices(volume, 2), posinf=0, neginf=0) for volume in volumes]


def _warn_if_image(kspace: np.ndarray, stored: Stored, name: str | Path) -> bool:
    if not looks_like_image(kspace):
        return False
    if not np.iscomplexobj(stored.array):
        raise InputError(REAL)
    warnings.warn(
        f"{name} looks like an image of {dimensions(kspace.shape[2:])}, not like k-space; "
        "for an image, run `loa-tf simulate` first.",
        stacklevel=2,
    )
    return True
