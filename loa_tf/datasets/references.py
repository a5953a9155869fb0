"""Files as the truth to score against: images, or k-space in which nothing is missing."""

import warnings
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.remarks import held_back
from loa_tf.files import Image, Scan, Volumes
from loa_tf.files.arrays.variables import is_named
from loa_tf.files.axes import spell_out, tidy, to_standard
from loa_tf.files.guesses.gaps import above, padding, residue_level
from loa_tf.files.guesses.kinds import looks_like_kspace
from loa_tf.files.opening import blaming, open_file
from loa_tf.files.reading import FULLY_SAMPLED, is_kspace, warn_of_order
from loa_tf.files.records import Request
from loa_tf.files.registry import format_of
from loa_tf.files.sampling import measured_points
from loa_tf.physics.coils.mixing import combine_coils
from loa_tf.physics.fourier import fft2c, ifft2c

RAW_FORMATS, IMAGE_FORMATS = ("twix", "philips"), ("dicom", "png")
UNDERSAMPLED = "so it cannot be the truth to score against"


def holds_kspace(path: str | Path, axes: str | None = None, variable: str | None = None) -> bool:
    """By the format, else by the array's name, else by its numbers."""
    if Path(path).exists() and (name := format_of(Path(path))) in RAW_FORMATS + IMAGE_FORMATS:
        return name in RAW_FORMATS
    with blaming(path), held_back():
        stored = open_file(path, Request("reference", variable, 0))
        order = tidy(axes or stored.geometry.axes)
        if stored.trajectory is not None or {"p", "x"} & set(order):
            return True
        is_told = any(is_named(stored.name, kind) for kind in ("image", "kspace"))
        if is_told or not (order and np.iscomplexobj(stored.array)):
            return is_kspace(stored)
        return looks_like_kspace(to_standard(stored.array, spell_out(order, stored.array.shape), 0))


def read_scans(
    path: str | Path,
    axes: str | None = None,
    variable: str | None = None,
    volume: int | None = None,
    *,
    warn: bool = False,
) -> Volumes:
    """The volumes of a Cartesian scan. With `warn`, a guessed axis order gives a warning beside its note."""
    volumes = Volumes(path, axes=axes, variable=variable, volume=volume)
    if volumes.first.trajectory is not None:
        raise InputError(f"{path}: it is a radial or spiral scan, and the truth must lie on a Cartesian grid")
    if warn:
        warn_of_order(path, volumes.layout)
    return volumes


def full_image(scan: Scan) -> Image:
    """The root sum of squares of the coils' images, in the field of view that the scanner would show."""
    return Image(
        np.stack([np.abs(combine_coils(ifft2c(each))) for each in scan.kspace]), scan.geometry
    ).cropped()


def check_full(scan: Scan) -> None:
    """Refuse k-space with gaps. Even zero padding, cut corners and a few zeros by chance are none.

    A raw file's partial echo saves no lines, and so gives only a warning.
    """
    present = measured_points(scan) & above(scan.kspace, 0)
    for points in present[scan.kspace.any(axis=(1, 2, 3))]:
        lines = [np.flatnonzero(points.any(axis=axis)) for axis in (1, 0)]
        if share_measured(points) < FULLY_SAMPLED or any(np.any(np.diff(each) > 1) for each in lines):
            share = points.sum() / (~padding(points[None])).sum()
            raise InputError(f"it is already undersampled, with {share:.0%} of its k-space, {UNDERSAMPLED}")
        echo, across = map(_evenness, lines, points.shape)
        if (share := across if scan.geometry.field else min(echo, across)) < FULLY_SAMPLED:
            raise InputError(f"it is already undersampled, by partial Fourier to {share:.0%}, {UNDERSAMPLED}")
        if echo < FULLY_SAMPLED:
            warnings.warn(
                f"the reference has a partial echo of {echo:.0%}, so what a method restores of the rest "
                "counts as error",
                stacklevel=2,
            )


def check_not_zero_filled(image: Image) -> None:
    """A complex image still shows the gaps of the k-space that it was made from."""
    if np.iscomplexobj(image.data) and image.data.any():
        kspace = fft2c(image.data[np.abs(image.data).sum(axis=(1, 2)).argmax()][None, None])
        if (share := share_measured(above(kspace, residue_level(kspace))[0])) < FULLY_SAMPLED:
            raise InputError(
                f"it is the image of {share:.0%} of k-space, already undersampled, {UNDERSAMPLED}"
            )


def share_measured(present: np.ndarray) -> float:
    """Within the ellipse that the points span: padding, a partial echo and cut corners are no gaps."""
    rows, columns = np.nonzero(present)
    box = present[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    y, x = ((np.arange(side) + 0.5) / side - 0.5 for side in box.shape)
    return float(box[np.hypot(y[:, None], x) <= 0.5].mean())


def _evenness(lines: np.ndarray, side: int) -> float:
    """The share that these lines are of those out to the farthest, on both sides of zero frequency."""
    return len(lines) / (2 * max(side // 2 - lines[0], lines[-1] + 1 - side // 2))
