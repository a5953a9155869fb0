"""Any program's image against a reference, from their files."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tabulate import tabulate

from loa_tf._support.errors import InputError, option, renaming
from loa_tf._support.remarks import held_back
from loa_tf.datasets import references
from loa_tf.files import Image, read_images
from loa_tf.files.arrays.variables import is_named
from loa_tf.files.opening import blaming, open_file
from loa_tf.files.records import Request
from loa_tf.files.registry import format_of
from loa_tf.reporting.matching import best_factor, better_turn, matched, rescaled
from loa_tf.reporting.metrics import DIGITS, TITLES, Scores, central, score
from loa_tf.settings.options import argument

FASTMRI_TARGETS = ("reconstruction_esc", "reconstruction_rss")  # a single-coil file has both
OTHER_UNITS = 1.15  # an image that would fit better at this factor, or its inverse, has another scale


@dataclass(frozen=True)
class FileScores(Scores):
    """The scores of a file. `print` gives a table."""

    places: tuple[tuple[int, int], ...]  # the frame and the slice of each value; none for a whole volume
    notes: tuple[str, ...]  # what was scored, and what was done to the files for it

    def records(self) -> list[dict[str, float]]:
        """A dictionary for each slice."""
        is_series = any(frame for frame, _ in self.places)
        return [
            ({"frame": frame} if is_series else {})
            | {"slice": index, **{name: float(getattr(self, name)[n]) for name in TITLES}}
            for n, (frame, index) in enumerate(self.places)
        ]

    def __str__(self) -> str:
        summary, several = self.summary(), len(self.places) > 1
        rows = [
            [
                title,
                " ± ".join(
                    f"{summary[key]:.{DIGITS[name]}f}" for key in (name, f"{name}_std")[: 1 + several]
                ),
            ]
            for name, title in TITLES.items()
        ]
        return tabulate(rows, tablefmt="plain", disable_numparse=True)


def score_file(
    image: str | Path,
    reference: str | Path,
    *,
    convention: str = "slice",
    in_object: bool = False,
    rescale: bool = False,
    axes: str | None = None,
    variable: str | None = None,
    reference_axes: str | None = None,
    reference_variable: str | None = None,
    volume: int | None = None,
) -> FileScores:
    """Score the image in a file, as `loa-tf score` does. It warns if the image seems scaled or turned.

    Args:
        image: A file or a DICOM folder, in any format that is read.
        reference: The true image, or fully sampled k-space.
        convention: As for `score`. With "fastmri", a fastMRI file is scored by the target that it stores.
        in_object: As for `score`.
        rescale: First multiply the image by the one factor that fits the reference best. If its slices were
            normalised, each gets its own factor and offset.
        axes: The image's axis order, as for `read_image`.
        variable: Which of the arrays in the image's file.
        reference_axes: The same for the reference.
        reference_variable: The same for the reference.
        volume: Which echo or frame of the reference, and of the image if it has several. The default is all.

    Returns:
        `psnr`, `ssim` and `nmse` as `score` gives them, the frame and slice of each in `places`, and `notes`.
    """
    as_volume, volume, notes = convention == "fastmri", argument("volume", volume), []
    targets = [name for name in FASTMRI_TARGETS if as_volume and name in _hdf5_names(Path(reference))]
    if targets and not reference_variable:
        reference_variable = targets[0]
        notes.append(f"The reference is {reference_variable}.")
    with renaming(axes="reference_axes", variable="reference_variable"):
        truths, encoded = _truths(reference, reference_axes, reference_variable, volume, notes)
    if variable is None and references.holds_kspace(image, axes) and not _holds_an_image(image):
        raise InputError(f"{image} holds k-space, not an image; `loa-tf reconstruct` makes one of it")
    images = read_images(image, axes=axes, variable=variable)
    if volume is not None and len(images) > 1:
        images = images[volume : volume + 1]

    truth = np.stack([each.data for each in truths])
    truth = central(truth, truth.shape[-1:] * 2) if as_volume else truth
    with blaming(f"{image} against {reference}"):
        if not truth.any():
            raise InputError("the reference is empty")
        x, changes = matched(images, truths[0], truth, None if as_volume else encoded)
        is_scored = truth.any(axis=(2, 3)) | as_volume
        x, truth, notes = x[is_scored], truth[is_scored], notes + changes
        turn = better_turn(x, truth)
        if turn == "its rows reversed" and "calibration_data" in _hdf5_names(Path(reference)):
            x = x[:, ::-1]
            notes.append("Reversed the image's rows, as fastMRI's prostate files store their target so.")
        elif turn:
            warnings.warn(
                f"{image} fits the reference far better with {turn}; it is scored as it is", stacklevel=2
            )
        if rescale:
            x, how = rescaled(x, truth)
            notes.append(how)
        elif max(factor := best_factor(x, truth), 1 / factor) > OTHER_UNITS:
            warnings.warn(
                f"{image} would fit the reference best if multiplied by {factor:.3g}; if it has other "
                f"units, pass {option('rescale')}",
                stacklevel=2,
            )
        scores = score(x, truth, convention=convention, in_object=in_object)

    if empty := np.sum(~is_scored):
        notes.append(f"Left out {empty} slice{'s' * int(empty > 1)} in which the reference is empty.")
    notes.append(_described(truth.shape, as_volume, in_object))
    places = () if as_volume else tuple((int(frame), int(index)) for frame, index in np.argwhere(is_scored))
    return FileScores(scores.psnr, scores.ssim, scores.nmse, places, tuple(notes))


def _hdf5_names(path: Path) -> list[str]:
    if not path.is_file() or format_of(path) != "hdf5":
        return []
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return list(file)
    except OSError:
        return []  # its reader says what is wrong with it


def _holds_an_image(path: str | Path) -> bool:
    """Beside its k-space."""
    try:
        with held_back():
            return is_named(open_file(path, Request("image", volume=0)).name, "image")
    except InputError:
        return False


def _truths(
    path: str | Path, axes: str | None, variable: str | None, volume: int | None, notes: list[str]
) -> tuple[list[Image], tuple[int, ...]]:
    """The reference's frames, and their shape before they were cut to the field of view."""
    if not references.holds_kspace(path, axes, variable):
        images = read_images(path, axes=axes, variable=variable, volume=volume)
        with blaming(path):
            references.check_not_zero_filled(images[0])
        return images, images[0].data.shape[1:]
    scans, images = references.read_scans(path, axes, variable, volume), []
    for scan in scans:
        with blaming(path):
            references.check_full(scan)
        images.append(references.full_image(scan))
    notes += [f"{path}: {note}" for note in scans.first.notes]
    return images, scans.first.image_shape


def _described(shape: tuple[int, ...], as_volume: bool, in_object: bool) -> str:
    count, rows, columns = shape
    slices = f"{count} slice{'s' * (count > 1)} of {rows}x{columns}"
    where = "inside the object" if in_object else "over the whole field"
    if as_volume:
        return f"Scored {slices} as one volume, by fastMRI's convention, {where}."
    return f"Scored {slices} {where}" + (
        ", each against its own peak: mean ± deviation." if count > 1 else "."
    )
