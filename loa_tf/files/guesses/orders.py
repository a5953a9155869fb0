"""The axis order of k-space whose file states none: those that could be meant are tried on the samples."""

import warnings
from itertools import islice, product

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.axes import long_axes, spell_out
from loa_tf.files.guesses.encoding import block_through, is_3d, peak_of, readout_axis, spectral_axes
from loa_tf.files.guesses.gaps import is_quantised
from loa_tf.files.guesses.kinds import looks_like_coils
from loa_tf.files.guesses.origins import find_moves
from loa_tf.files.limits import MAX_COILS, dimensions

BART_COILS = 3
BY_TURNS, ALIKE = 0.05, 0.7  # shares of their points that interleaved frames have in common, and coils
LISTED = 8  # orders in a message


def find_order(array: np.ndarray, name: str, habit: str, guess: bool, is_firm: bool) -> str:
    """The `habit` of the format `name` if the samples allow it, else the one order that they allow.

    A habit that `is_firm` gives way only to 3-D k-space. There may be none, and then it is empty.
    """
    long = [axis for axis, n in enumerate(array.shape) if n > 1]
    if len(long) < 3 or (name == "cfl" and len(long_axes(array.shape[:BART_COILS])) < 3):
        return habit
    peak = peak_of(array) if guess else ()
    guess = guess and bool(0 < abs(array[peak]) < np.inf)
    plane = spectral_axes(array, peak) if guess else []
    if is_3d(array, peak, plane):
        return _order_of_3d(array, peak, plane, name)
    if habit and (is_firm or not guess):
        return habit
    if len(plane) != 2:
        plane = [habit.index("h"), habit.index("w")] if habit else long[:2]
    roles = dict.fromkeys(long, "csv")
    roles |= {axis: _roles(array, peak, [axis, *plane]) for axis in long if guess and axis not in plane}
    if habit == "vschw" and roles.get(0) == "c":  # five axes leave no doubt that the first is frames
        roles[0] = "v"
    if habit == "schw" and array.shape[1] == 1 and roles[0] == "c":  # this is how slices are told from coils
        advice = f"if they are, pass {option('axes', 'chw')}"
        warnings.warn(
            f"{len(array)} slices look like coils, and each is solved alone; {advice}.", stacklevel=2
        )
        return habit
    if [*roles.values()].count("c") > 1:
        roles = {axis: "csv" if role == "c" else role for axis, role in roles.items()}
    if name == "cfl":  # only its first three axes are in doubt
        roles |= {axis: "c" if axis == BART_COILS else "v" for axis in long if axis >= BART_COILS}
    roles |= dict(zip(plane, "hw", strict=True))
    orders = ["".join(letters) for letters in islice(product(*roles.values()), 3**6)]
    orders = [order for order in orders if max(order.count("s"), order.count("c")) < 2]
    if habit and "".join(habit[axis] for axis in long) in orders:
        return habit
    as_slices = [order for order in orders if "s" in order or "v" not in order]  # as NumPy's habit has it
    if len(likely := as_slices if as_slices and name in ("npy", "hdf5") else orders) == 1:
        return spell_out(likely[0], array.shape)
    listing = ", ".join(option("axes", o) for o in sorted(orders, key=lambda o: o.count("v"))[:LISTED])
    in_3d = option("axes", "xhw" + "c" * (len(long) > 3))
    readout = f". 3-D k-space with the readout first is {in_3d}" * (not guess and len(long) < 5)
    raise InputError(
        f"its {dimensions(array.shape)} array can be read in several ways. Pass one of {listing}, "
        f"where c is coils, s slices, and v frames or echoes{readout}"
    )


def _roles(array: np.ndarray, peak: tuple[int, ...], axes: list[int]) -> str:
    """The letters that the first of `axes` may have, if the other two are the rows and the columns."""
    planes = block_through(array, peak, axes).transpose(np.argsort(np.argsort(axes)))
    first, second = planes[:2] != 0
    if first.any() and second.any():
        shared = (first & second).sum()
        if shared < BY_TURNS * min(first.sum(), second.sum()):
            return "v"
        if shared < ALIKE * (first | second).sum() and not is_quantised(planes[None]):
            return "sv"
    if len(planes) > MAX_COILS:
        return "sv"
    return "c" if looks_like_coils(find_moves(planes[None], "auto").rolled(planes)) else "csv"


def _order_of_3d(array: np.ndarray, peak: tuple[int, ...], axes: list[int], name: str) -> str:
    if (readout := readout_axis(block_through(array, peak, axes))) is None:
        raise InputError(
            f"its 3-D k-space ({dimensions([array.shape[n] for n in axes])}) has gaps along all three axes, "
            "and one, the readout, must be complete; if it holds slices, name its axes with "
            f"{option('axes')}"
        )
    readout = axes[readout]
    rows, columns = (axis for axis in axes if axis != readout)
    others = [axis for axis, n in enumerate(array.shape) if n > 1 and axis not in axes]
    nearest = min(others, key=lambda other: min(abs(other - axis) for axis in axes), default=None)
    letters = {readout: "x", rows: "h", columns: "w", BART_COILS if name == "cfl" else nearest: "c"}
    return "".join(letters.get(axis, "v") if n > 1 else "1" for axis, n in enumerate(array.shape))
