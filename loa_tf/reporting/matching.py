"""Laying another program's image over its reference, and finding out why the two may not fit."""

import itertools

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files import Geometry, Image
from loa_tf.files.limits import dimensions
from loa_tf.reporting.metrics import central


def matched(
    images: list[Image], truth: Image, shape: tuple[int, ...], whole: tuple[int, ...] | None
) -> tuple[np.ndarray, list[str]]:
    """The images in the reference's `shape`, (frames, slices, H, W), and what was done for that.

    `whole` is the reference's (H, W) before it was cut to its field of view. Without it, any larger image is
    cut as fastMRI cuts it.
    """
    x, notes = np.stack([image.data for image in images]), []
    if (turned := _reordered(x, images[0], truth)) is not None:
        x = turned
        notes.append("Turned the image to the reference's axes, as their files state them.")
    given = x.shape
    if whole is None:
        x = central(x, shape[2:])
    elif given[2:] == whole:
        x = np.stack([Image(frame, Geometry(field=(shape[2], shape[3]))).cropped().data for frame in x])
    if x.shape != given:
        notes.append(f"Cut the image from {dimensions(given[2:])} to its central {dimensions(x.shape[2:])}.")
    if 1 in shape[:2] and x.shape == (shape[1], shape[0], *shape[2:]):
        x = x.reshape(shape)  # the frames of one slice, saved as slices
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
