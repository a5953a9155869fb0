"""Laying another program's image over its reference, and finding out why the two may not fit."""

import itertools

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files import Geometry, Image
from loa_tf.files.limits import dimensions
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.reporting.metrics import central

SAME_VIEW = 0.9  # the correlation above which an image of another size shows the reference's field
NORMALISED = 3  # times less squared error: a fit to each slice that gains this much undoes a normalisation
FLOOR = 0.15  # of a slice's peak: a background up to this is noise, which counts as error


def matched(
    images: list[Image], truth: Image, values: np.ndarray, whole: tuple[int, ...] | None
) -> tuple[np.ndarray, list[str]]:
    """The images in the shape of the reference's `values`, (frames, slices, H, W), and what was done.

    `whole` is the reference's (H, W) before it was cut to its field of view. Without it, any larger image is
    cut as fastMRI cuts it.
    """
    x, shape, notes = np.stack([image.data for image in images]), values.shape, []
    if (turned := _reordered(x, images[0], truth)) is not None:
        x = turned
        notes.append("Turned the image to the reference's axes, as their files state them.")
    given = x.shape
    if 1 in shape[:2] and given[:2] == (shape[1], shape[0]):
        x = x.swapaxes(0, 1)  # the frames of one slice, saved as slices
    cut = central(x, shape[2:]) if whole is None else x
    if given[2:] == whole:
        cut = np.stack([Image(frame, Geometry(field=(shape[2], shape[3]))).cropped().data for frame in x])
    ratios = np.divide(given[2:], shape[2:])
    is_finer = given[2:] != whole and abs(ratios[0] / ratios[1] - 1) < 0.02 and abs(ratios[0] - 1) > 0.1
    sizes = f"from {dimensions(given[2:])} to"
    resized = _resized(x, shape) if is_finer else x[:0]
    if _likeness(resized, values) > max(SAME_VIEW, _likeness(cut, values)):
        x = resized
        notes.append(f"Took the image {sizes} {dimensions(shape[2:])}, by cutting or padding its k-space.")
    elif cut.shape != x.shape:
        x = cut
        notes.append(f"Cut the image {sizes} its central {dimensions(x.shape[2:])}.")
    if x.shape != shape:
        ours, theirs = (dimensions(each[each[0] == 1 :]) for each in (given, shape))
        hint = f"; it seems to be transposed, which {option('axes')} can undo" * (
            given[2:] == shape[:1:-1] != shape[2:]
        )
        raise InputError(f"the image is {ours} and the reference {theirs} (slices, rows, columns){hint}")
    return x, notes


def best_factor(x: np.ndarray, truth: np.ndarray) -> float:
    """The factor on the magnitudes of x that leaves the least squared error."""
    a, b = np.abs(x).astype(float), np.abs(truth).astype(float)
    return float(np.vdot(a, b) / (np.vdot(a, a) or 1)) or 1.0


def rescaled(x: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, str]:
    """x (N, H, W) in the reference's units, and how it got them: by one factor, unless it was normalised."""
    factor, b = best_factor(x, truth), np.abs(truth).astype(float)
    a = (np.abs(x) if np.iscomplexobj(x) else x).astype(float)
    fitted = np.empty(a.shape)
    for n, (ours, theirs) in enumerate(zip(a, b, strict=True)):
        gain, offset = np.linalg.lstsq(np.c_[ours.ravel(), np.ones(ours.size)], theirs.ravel())[0]
        is_floor = 0 >= offset > -FLOOR * theirs.max()
        fitted[n] = best_factor(ours, theirs) * ours if is_floor else gain * ours + offset
    if NORMALISED * np.square(np.abs(fitted) - b).sum() < np.square(factor * np.abs(a) - b).sum():
        return (
            fitted,
            "Its slices were normalised, so each got the factor and offset that fit it best.",
        )
    return factor * x, f"Multiplied the image by {factor:.6g}."


def better_turn(x: np.ndarray, truth: np.ndarray) -> str:
    """In words, the flip or swap of x (N, H, W) that would halve its squared error, if there is one."""
    a, b = np.abs(x).astype(float), np.abs(truth).astype(float)
    changes = {
        "its slices reversed": lambda v: v[::-1],
        "its rows reversed": lambda v: v[:, ::-1],
        "its columns reversed": lambda v: v[:, :, ::-1],
    } | ({"its rows and columns swapped": lambda v: v.swapaxes(1, 2)} if a.shape[1] == a.shape[2] else {})
    energy, misfits = np.vdot(a, a) * np.vdot(b, b) or 1, {}
    for count in range(len(changes) + 1):
        for names in itertools.combinations(changes, count):
            turned = a
            for name in names:
                turned = changes[name](turned)
            misfits[" and ".join(names)] = round(1 - np.einsum("nij,nij", turned, b) ** 2 / energy, 6)
    best = min(misfits, key=misfits.__getitem__)
    return best if misfits[""] > 2 * misfits[best] else ""


def _resized(x: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """With other pixels over the same field, as a scanner interpolates. The values keep their size."""
    ours, theirs = np.array(x.shape[2:]), np.array(shape[2:])
    margins = (theirs - ours).clip(0)
    kspace = np.pad(fft2c(x), [(0, 0), (0, 0), *((n, n) for n in margins)])
    top, left = margins + ours // 2 - theirs // 2
    image = (
        ifft2c(kspace[..., top : top + theirs[0], left : left + theirs[1]]) * np.prod(theirs / ours) ** 0.5
    )
    return image if np.iscomplexobj(x) else image.real


def _likeness(x: np.ndarray, truth: np.ndarray) -> float:
    if x.shape != truth.shape or not (np.ptp(np.abs(x)) and np.ptp(np.abs(truth))):
        return 0
    return float(np.corrcoef(np.abs(x).ravel(), np.abs(truth).ravel())[0, 1])


def _reordered(x: np.ndarray, image: Image, truth: Image) -> np.ndarray | None:
    """x, if both files hold the same voxels in another order, as a DICOM series and its NIfTI file do."""
    ours, theirs = image.geometry.affine, truth.geometry.affine
    if ours is None or theirs is None or not (image.geometry.oriented and truth.geometry.oriented):
        return None
    move = np.linalg.solve(theirs, ours)[:3]
    steps, sides = np.rint(move[:, :3]), np.roll(truth.data.shape, -1)  # both count rows, columns, slices
    backwards = steps.sum(axis=1) < 0
    is_same_grid = np.allclose(move, np.column_stack([steps, backwards * (sides - 1)]), atol=0.05)
    if not is_same_grid or (steps @ steps.T != np.eye(3)).any() or (steps == np.eye(3)).all():
        return None
    voxels = np.moveaxis(x, 1, -1).transpose(0, *(1 + np.abs(steps).argmax(axis=1)))
    return np.moveaxis(np.flip(voxels, tuple(1 + np.flatnonzero(backwards))), -1, 1)
