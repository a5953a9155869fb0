"""From any file to the coil maps of a scan."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.arrays.conventions import as_single, join_parts, parts_axis
from loa_tf.files.axes import count_volumes, spell_out, to_standard
from loa_tf.files.guesses.kinds import explained_share
from loa_tf.files.guesses.views import blurred
from loa_tf.files.limits import dimensions
from loa_tf.files.opening import blaming, open_file
from loa_tf.files.records import Request, Stored
from loa_tf.files.registry import module
from loa_tf.physics.fourier import AXES
from loa_tf.physics.scan import Scan

ORDERS = ("hw", "chw", "hwc", "schw", "hwsc", "hwcs", "shwc", "hwcv", "shwcv", "hwscv", "vschw", "svchw")
LINES = 24  # of the blurred coil images that maps are held against
AS_GOOD = 0.9  # a likelier reading is kept unless it explains less than this share of what the best does


def read_maps(path: str | Path, scan: Scan, guess: bool = True) -> np.ndarray:
    """The first of `read_map_sets`, as (S or 1, C, H, W)."""
    return read_map_sets(path, scan, guess)[:, 0]


def read_map_sets(path: str | Path, scan: Scan, guess: bool = True) -> np.ndarray:
    """Read coil maps (S or 1, sets, C, H, W), in whichever axis order fits the scan. Of many sets, two.

    If several orders fit, or the scan's image was moved by half its field, the scan's data decide.
    """
    with blaming(path):
        stored = open_file(path, Request("maps"))
        readings = list(_readings(stored, scan))
        if not readings:
            raise InputError(
                f"its maps are {dimensions(stored.array.squeeze().shape)}, which does not fit k-space of "
                f"{dimensions(scan.kspace.shape)} (slices, coils, rows, columns)"
            )
        choices = [(order, maps, axes) for axes in ((), (-1,), (-2,), AXES) for order, maps in readings]
        order, maps, axes = choices[_best(choices, scan) if guess and scan.kspace.shape[1] > 1 else 0]
        if axes or order != readings[0][0]:
            change = "moved by half the field of view" if axes else f"read with the axes {order}"
            warnings.warn(
                f"the maps in {path} were {change}, to fit the scan ({option('guess', False)} leaves them).",
                stacklevel=3,
            )
        sets = np.stack(maps, axis=1) if len(maps) > 1 and maps[1].any() else maps[0][:, None]
        return as_single(np.fft.ifftshift(sets, axes) if axes else sets)


def _readings(stored: Stored, scan: Scan) -> Iterator[tuple[str, list[np.ndarray]]]:
    """Each order in which the array fits the scan, likeliest first, with its sets of maps."""
    name, arrays = stored.geometry.format, [stored.array]
    with suppress(InputError):
        if (axis := parts_axis(stored.array)) is not None:
            arrays.insert(0, join_parts(stored.array, axis))
    own = scan.geometry.axes.replace("v", "").replace("1", "") * (name == scan.geometry.format)
    for array in arrays:
        orders = [stored.geometry.axes, own, f"{own}v", *ORDERS]
        if name == "cfl":
            with suppress(InputError):
                orders.insert(3, module(name).default_axes(array.shape, False))
        for order in dict.fromkeys(order.replace("x", "s") for order in orders):
            with suppress(InputError):
                axes = spell_out(order, array.shape)
                sets = [to_standard(array, axes, n) for n in range(min(2, count_volumes(array.shape, axes)))]
                if sets[0].shape[1:] == scan.kspace.shape[1:] and len(sets[0]) in (1, len(scan.kspace)):
                    yield order, sets


def _best(choices: Sequence[tuple[str, list[np.ndarray], tuple[int, ...]]], scan: Scan) -> int:
    """The first choice that explains the scan's strongest slice about as well as any."""
    index = int(np.argmax([np.abs(part).max() for part in scan.kspace]))
    images = blurred(scan.kspace[index], LINES, scan.kspace.shape[2:])
    shares = []
    for _, sets, axes in choices:
        maps = np.nan_to_num(sets[0][index % len(sets[0])])
        shares.append(explained_share(images, np.fft.ifftshift(maps, axes) if axes else maps))
        if shares[0] > AS_GOOD:
            break
    best = max(shares)
    return next(n for n, share in enumerate(shares) if share >= AS_GOOD * best) if best > 0.8 else 0
