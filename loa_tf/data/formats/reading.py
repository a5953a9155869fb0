"""From any file to k-space, an image, a mask or coil maps."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.data.formats.axes import spell_out, to_standard
from loa_tf.data.formats.conventions import as_mask, as_numbers, as_single, centre, looks_like_kspace
from loa_tf.data.formats.limits import dimensions
from loa_tf.data.formats.records import Geometry, Image, Request, Scan, Stored
from loa_tf.data.formats.registry import FORMATS, format_of, module
from loa_tf.data.formats.variables import is_named
from loa_tf.physics.fourier import ifft2c

FULLY_SAMPLED = 0.9  # of the points inside any zero padding
MAP_ORDERS = ("hw", "chw", "hwc", "schw", "hwsc", "hwcs", "shwc", "hwcv", "shwcv")


def read_kspace(
    path: str | Path,
    *,
    axes: str | None = None,
    variable: str | None = None,
    volume: int | None = None,
    corner: str = "auto",
) -> Scan:
    """Read k-space. The options are those of `loa-tf reconstruct`, for files that are unclear."""
    with _blaming(path):
        return _scan(_open(path, Request("kspace", variable, volume)), axes, volume, corner)


def read_image(
    path: str | Path, *, axes: str | None = None, variable: str | None = None, volume: int | None = None
) -> Image:
    """Read an image or a volume, in its own orientation and units."""
    with _blaming(path):
        stored = _open(path, Request("image", variable, volume))
        if is_named(stored.name, "kspace") and variable is None and np.iscomplexobj(stored.array):
            raise InputError(
                "it holds k-space, not an image; `loa-tf reconstruct --mask` undersamples k-space"
            )
        return _image(stored, axes, volume)


def read_reference(path: str | Path, volume: int | None = None) -> np.ndarray:
    """Ground truth (S, H, W): a volume's axial slices, or the image of fully sampled k-space."""
    with _blaming(path):
        stored = _open(path, Request("reference", volume=volume))
        if not _is_kspace(stored):
            image = _image(stored, None, volume)
            return image.data if image.geometry.affine is None else module("nifti").axial_slices(image)
        scan = _scan(stored, None, volume, "auto")
        measured = scan.kspace[len(scan.kspace) // 2].any(axis=0)
        rows, columns = np.nonzero(measured)
        if len(rows) and (share := len(rows) / (np.ptp(rows) + 1) / (np.ptp(columns) + 1)) < FULLY_SAMPLED:
            raise InputError(f"only {share:.0%} of its k-space is measured, and ground truth needs all of it")
        return Image(np.stack([_combine(part) for part in scan.kspace]), scan.geometry).cropped().data


def read_mask(path: str | Path, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Read a mask for slices of `shape`, as booleans with zero frequency at the centre."""
    with _blaming(path):
        return as_mask(_open(path, Request("mask")).array, tuple(shape) if shape else None)


def read_maps(path: str | Path, scan: Scan) -> np.ndarray:
    """Read coil maps (S or 1, C, H, W), in whichever axis order fits the scan. Of several sets, the first."""
    with _blaming(path):
        stored = _open(path, Request("maps"))
        array, name = as_numbers(stored.array, pairs=True), stored.geometry.format
        own = scan.geometry.axes * (name == scan.geometry.format)
        for order in (module(name).default_axes(array.shape, False) if name == "cfl" else own, *MAP_ORDERS):
            with suppress(InputError):
                maps = to_standard(array, spell_out(order, array.shape), volume=0)
                if maps.shape[1:] == scan.kspace.shape[1:] and len(maps) in (1, len(scan.kspace)):
                    break
        else:
            raise InputError(
                f"its maps are {dimensions(array.squeeze().shape)}, which does not fit k-space of "
                f"{dimensions(scan.kspace.shape)} (slices, coils, rows, columns)"
            )
        return as_single(maps)


@contextmanager
def _blaming(path: str | Path) -> Iterator[None]:
    """Put the file's name before the cause."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _open(path: str | Path, request: Request) -> Stored:
    path = Path(path)
    try:
        if not path.exists():
            path = Path(f"{path}.cfl")  # BART names its files without the extension
        if not path.exists():
            raise InputError("there is no such file")
        name = format_of(path)
        if name is None:
            raise InputError(f"it is not a folder of DICOM files, nor one of {', '.join(FORMATS)}")
        stored = module(name).read(path, request)
    except (InputError, ImportError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"it cannot be read, and may be damaged or truncated ({cause})") from error
    affine = stored.geometry.affine
    usable = affine is not None and np.isfinite(affine).all() and np.linalg.det(affine[:3, :3]) != 0
    geometry = replace(stored.geometry, format=name, affine=affine if usable else None)
    return replace(stored, array=as_numbers(stored.array, pairs=False), geometry=geometry)


def _arrange(
    stored: Stored, axes: str | None, volume: int | None, is_kspace: bool
) -> tuple[np.ndarray, Geometry]:
    """The array as (S, C, H, W), and its geometry with the axis order that was used."""
    name, stated = stored.geometry.format, axes or stored.geometry.axes
    array = as_numbers(stored.array, pairs=is_kspace or (name in ("npy", "hdf5") and not stated))
    order = spell_out(stated, array.shape) if stated else module(name).default_axes(array.shape, is_kspace)
    return as_single(to_standard(array, order, volume)), replace(stored.geometry, axes=order)


def _image(stored: Stored, axes: str | None, volume: int | None) -> Image:
    array, geometry = _arrange(stored, axes, volume, is_kspace=False)
    if array.shape[1] > 1:
        raise InputError(
            f"it holds images of {array.shape[1]} coils; combine them, or name its axes with --axes"
        )
    return Image(array[:, 0], geometry)


def _scan(stored: Stored, axes: str | None, volume: int | None, corner: str) -> Scan:
    if stored.array.any() and not np.iscomplexobj(as_numbers(stored.array, pairs=True)):
        raise InputError(
            "it holds real numbers, and k-space is complex; for an image, run `loa-tf simulate` first"
        )
    kspace, geometry = _arrange(stored, axes, volume, is_kspace=True)
    kspace = kspace.astype(np.complex64, copy=False)
    if "x" in geometry.axes:
        kspace = np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(kspace, 0), axis=0, norm="ortho"), 0)
    slices, coils, *shape = kspace.shape
    note = f"Read {_count(slices, 'slice')} of {dimensions(shape)} from {_count(coils, 'coil')}."
    is_stated = axes or stored.geometry.axes or geometry.format == "cfl"
    if not is_stated and min(slices, coils) == 1 < max(slices, coils):
        order = "".join(a for a, n in zip(geometry.axes, stored.array.shape, strict=False) if n > 1)
        swapped = order.translate(str.maketrans("sc", "cs"))
        note += f" If those are {'coils' if slices > 1 else 'slices'}, pass --axes {swapped}."
    mask = stored.mask
    if mask is not None:
        if mask.ndim > 2 and mask.shape == stored.array.shape:
            mask = to_standard(mask, spell_out(geometry.axes, mask.shape), volume)[:, 0]
        stacked = mask.shape == (slices, *shape)
        mask = np.stack([as_mask(m, tuple(shape)) for m in mask]) if stacked else as_mask(mask, tuple(shape))
    notes = (note, *centre(kspace, corner))
    return Scan(kspace, mask, geometry, stored.noise_scan, stored.calibration, notes)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number > 1)}"


def _is_kspace(stored: Stored) -> bool:
    """By the variable's name if that tells, else by the data."""
    array = as_numbers(stored.array, pairs=stored.geometry.format in ("npy", "hdf5"))
    if not np.iscomplexobj(array) or is_named(stored.name, "image"):
        return False
    if is_named(stored.name, "kspace"):
        return True
    name, shape = stored.geometry.format, array.squeeze().shape
    planes = array.squeeze() if name in ("npy", "hdf5") else array.squeeze().T
    return len(shape) > 1 and looks_like_kspace(planes.reshape(-1, 1, *planes.shape[-2:]))


def _combine(kspace: np.ndarray) -> np.ndarray:
    """The root sum of squares of the coil images, with the phase of their strongest mixture."""
    images = ifft2c(kspace.astype(complex))
    flat = images.reshape(len(images), -1)
    mixture = np.linalg.eigh(flat @ flat.conj().T)[1][:, -1]
    phase = np.angle(np.tensordot(mixture.conj(), images, 1))
    return (np.linalg.norm(images, axis=0) * np.exp(1j * phase)).astype(np.complex64)
