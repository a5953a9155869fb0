"""From any file to an image, ground truth or a mask."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.arrays.conventions import as_numbers, as_single
from loa_tf.files.arrays.layout import Layout, lay_out
from loa_tf.files.arrays.variables import is_named
from loa_tf.files.axes import count_volumes, spell_out, to_standard
from loa_tf.files.guesses.kinds import looks_like_coils, looks_like_kspace
from loa_tf.files.guesses.patterns import as_mask, as_masks, centred
from loa_tf.files.kspace import to_scan
from loa_tf.files.limits import MAX_COILS
from loa_tf.files.opening import blaming, open_file
from loa_tf.files.records import Image, Request, Stored
from loa_tf.files.registry import module
from loa_tf.physics.fourier import fft2c, ifft2c

FULLY_SAMPLED = 0.9  # of the points inside any zero padding


def read_image(
    path: str | Path, *, axes: str | None = None, variable: str | None = None, volume: int | None = None
) -> Image:
    """Read an `Image`: `data` (slices, H, W) in the file's own orientation and units, and its `geometry`.

    `axes` is the file's axis order, such as "hws". `variable` names one of several arrays, and `volume` one
    of several echoes, frames or series, from 0.
    """
    with blaming(path):
        return to_image(_open_image(path, variable, volume), axes, volume)


def read_images(
    path: str | Path, *, axes: str | None = None, variable: str | None = None, volume: int | None = None
) -> list[Image]:
    """`read_image` for every echo or frame of a file, or for `volume` alone."""
    with blaming(path):
        stored = _open_image(path, variable, volume or 0)
        images = [first := to_image(stored, axes, volume or 0)]
        order = first.geometry.axes
        count = stored.volumes * count_volumes(stored.array.shape[: len(order)], order)
        for n in range(1, count if volume is None else 1):  # a DICOM folder gives its volumes one at a time
            images.append(to_image(_open_image(path, variable, n) if stored.volumes > 1 else stored, axes, n))
        if not all(_lies_as(image, first) for image in images):
            raise InputError(
                f"its {len(images)} volumes differ in size or place, so they are no series; choose one with "
                f"{option('volume')}"
            )
    if not (axes or stored.geometry.axes) and are_coils(first):
        _warn(path, (f"its {len(first.data)} slices look like coils; if they are, combine them",))
    return images


def read_reference(path: str | Path, volume: int | None = None) -> np.ndarray:
    """Ground truth (S, H, W): a volume's axial slices, or the image of fully sampled k-space."""
    with blaming(path):
        stored = open_file(path, Request("reference", volume=volume))
        if stored.trajectory is not None:
            raise InputError(
                "it is sampled off the grid, and ground truth needs an image or a Cartesian scan"
            )
        if not is_kspace(stored):
            _warn(path, stored.notes)
            image = to_image(stored, None, volume)
            if not stored.geometry.axes and are_coils(image):
                _warn(path, (f"its {len(image.data)} planes look like coils, and were taken as one slice",))
                return _combine(image.data)[None]
            return image.data if image.geometry.affine is None else module("nifti").axial_slices(image)
        scan, moves = to_scan(layout := lay_out(stored, None, True), volume, "auto", True, path)
        warn_of_order(path, layout)
        _warn(path, tuple(note.partition(" (")[0] + "." for note in replace(moves, left=()).notes()))
        measured = scan.kspace[len(scan.kspace) // 2].any(axis=0)
        rows, columns = np.nonzero(measured)
        if len(rows) and (share := len(rows) / (np.ptp(rows) + 1) / (np.ptp(columns) + 1)) < FULLY_SAMPLED:
            raise InputError(f"only {share:.0%} of its k-space is measured, and ground truth needs all of it")
        return Image(np.stack([_combine(ifft2c(part)) for part in scan.kspace]), scan.geometry).cropped().data


def read_mask(path: str | Path, shape: tuple[int, ...] | None = None, guess: bool = True) -> np.ndarray:
    """Read a mask for slices of `shape`, as booleans. If `guess`, zero frequency is moved to the centre."""
    with blaming(path):
        mask = as_mask(open_file(path, Request("mask")).array, tuple(shape) if shape else None)
        return centred(mask, guess, f"the mask {path}")


def read_masks(path: str | Path, shape: tuple[int, ...], frames: int, guess: bool = True) -> np.ndarray:
    """`read_mask` for a series: (frames, H, W), or (1, H, W) if the file has one mask for all of them."""
    with blaming(path):
        stored = open_file(path, Request("mask"))
        order = stored.geometry.axes or getattr(module(stored.geometry.format), "ORDER", "")
        masks = as_masks(stored.array, tuple(shape), frames, are_last=order.startswith("h"))
        return centred(masks, guess, f"the mask {path}")


def to_image(stored: Stored, axes: str | None, volume: int | None) -> Image:
    """A stored array as slices, with the axis order that was used in its geometry."""
    name, stated = stored.geometry.format, axes or stored.geometry.axes
    array = as_numbers(stored.array, pairs=name in ("npy", "hdf5") and not stated)
    order = spell_out(stated, array.shape) if stated else module(name).default_axes(array.shape, False)
    array = as_single(to_standard(array, order, volume))
    if array.shape[1] > 1:
        raise InputError(
            f"it holds images of {array.shape[1]} coils; combine them, or name its axes with {option('axes')}"
        )
    return Image(array[:, 0], stored.geometry_of(volume, order))


def warn_of_order(path: str | Path, layout: Layout) -> None:
    """Of an axis order that was guessed, for the commands that print no notes and may have no `axes`."""
    if layout.is_guessed:
        order = layout.axes.replace("1", "")
        _warn(path, (f"by its samples its axes are {order}; a variable 'axes' can say otherwise",))


def are_coils(image: Image) -> bool:
    """Whether complex planes that were taken for slices by habit alone show one slice through many coils."""
    is_open = image.geometry.format in ("npy", "hdf5") and "s1" not in image.geometry.axes
    return (
        is_open
        and np.iscomplexobj(image.data)
        and 1 < len(image.data) <= MAX_COILS
        and looks_like_coils(fft2c(image.data))
    )


def _lies_as(image: Image, other: Image) -> bool:
    a, b = image.geometry.affine, other.geometry.affine
    return image.data.shape == other.data.shape and (a is None or b is None or np.allclose(a, b, atol=0.05))


def _open_image(path: str | Path, variable: str | None, volume: int | None) -> Stored:
    stored = open_file(path, Request("image", variable, volume))
    if is_named(stored.name, "kspace") and variable is None and np.iscomplexobj(stored.array):
        raise InputError("it holds k-space, not an image; `loa-tf reconstruct --mask` undersamples k-space")
    _warn(path, stored.notes)
    return stored


def _warn(path: str | Path, notes: tuple[str, ...]) -> None:
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=3)


def is_kspace(stored: Stored) -> bool:
    """By the variable's name if that tells, else by the data."""
    array = as_numbers(stored.array, pairs=stored.geometry.format in ("npy", "hdf5"))
    if not np.iscomplexobj(array) or is_named(stored.name, "image"):
        return False
    if is_named(stored.name, "kspace"):
        return True
    name, shape = stored.geometry.format, array.squeeze().shape
    planes = array.squeeze() if name in ("npy", "hdf5") else array.squeeze().T
    if len(shape) < 2:
        return False
    planes = planes.reshape(-1, 1, *planes.shape[-2:])
    return looks_like_kspace(max(planes, key=lambda plane: np.abs(plane).sum())[None])


def _combine(images: np.ndarray) -> np.ndarray:
    """The root sum of squares of the coil images, with the phase of their strongest mixture."""
    images = images.astype(complex)
    flat = images.reshape(len(images), -1)
    mixture = np.linalg.eigh(flat @ flat.conj().T)[1][:, -1]
    phase = np.angle(np.tensordot(mixture.conj(), images, 1))
    return (np.linalg.norm(images, axis=0) * np.exp(1j * phase)).astype(np.complex64)
