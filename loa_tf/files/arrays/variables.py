"""Files of named arrays (.npz, .mat, .h5): which one is meant, and what is stored beside it.

An array in a struct or a group is named by its path, as in `scan/kspace`.
"""

import math
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import cycle

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.arrays.conventions import as_numbers
from loa_tf.files.axes import long_axes
from loa_tf.files.limits import check_size, dimensions
from loa_tf.files.records import Request, Stored
from loa_tf.physics.geometry import SAVED, TIMES, Geometry, Timing, known_times

Shapes = Mapping[str, tuple[int, ...]]

NAMES = {  # of two that fit, the later counts: `kspace_mask` is a mask
    "image": r"^im(g|age|$)|^recon",
    "kspace": r"k_?sp|^k_?data|^raw|^k$",
    "mask": r"^(sampling_?)?mask(?!ed)|_mask$|^pattern$",
    "maps": r"map|^(coil_?)?sens|^csm$|^mps$|^b1$",
    "trajectory": r"traj|^k_?(loc|coords?)$",
}
BESIDE = ("axes", "shape", "made_by", "series_axes", "series_position", *SAVED, *TIMES.values())
SHAPES = [shape for n in (2, 3) for shape in ((n,), (1, n), (n, 1))]  # that the variable `shape` may have
EVEN = 0.15  # the mean size of a trajectory's coordinates is a larger share of their largest
OF_ANATOMY = r"brain|body|head|tissue|roi|support|im(g|age)|seg"  # such a mask is no sampling pattern
PARTS = {"real": ("imag", "imaginary", "im"), "re": ("im", "imag"), "r": ("i",)}
POLAR = dict.fromkeys(("magnitude", "mag", "abs"), ("phase", "pha", "angle"))


def is_named(name: str, kind: str) -> bool:
    """Whether people give this name to this kind of array. In `kspace/data`, the struct's name tells."""
    for word in reversed(name.split("/")):
        if kinds := [kind for kind, pattern in NAMES.items() if re.search(pattern, word, re.IGNORECASE)]:
            return kind == kinds[-1]
    return False


def choose_variable(shapes: Shapes, request: Request) -> str:
    """The variable asked for, else the only one with a fitting name, else the only one that is left."""
    listing = ", ".join(f"{name} ({dimensions(shape) or 1})" for name, shape in shapes.items()) or "no arrays"
    if request.variable is not None:
        for name in (request.variable, request.variable.replace(".", "/").strip("/")):
            if name in shapes:
                return name
        raise InputError(f"{option('variable', request.variable)} is not in it; it holds {listing}")
    is_off_grid = request.trajectory is not None or _has_trajectory(shapes)
    rank = 1 if request.kind in ("mask", "trajectory", "times") or is_off_grid else 2
    arrays = [name for name in shapes if len(long_axes(shapes[name])) >= rank and _last(name) not in BESIDE]
    kinds = ("kspace", "image") if request.kind == "reference" else (request.kind,)
    named = [[name for name in arrays if is_named(name, kind)] for kind in kinds]
    unnamed = [name for name in arrays if not any(is_named(name, kind) for kind in NAMES)]
    candidates = next(filter(None, [*named, unnamed, arrays]), [])
    outermost = [name for name in candidates if "/" not in name] or candidates
    for likely in ([name for name in outermost if _last(name) == kinds[0]], outermost):
        if len(likely) == 1:
            return likely[0]
    remedy = (
        f"name it '{kinds[0]}'"
        if request.kind in ("mask", "maps", "trajectory", "times")
        else (f"choose with {option('variable')}")
    )
    raise InputError(f"it is not clear which array is meant: it holds {listing}; {remedy}")


def read_variables(shapes: Shapes, load: Callable[[str], np.ndarray], request: Request) -> Stored:
    """Load the chosen variable, and the mask, axes, geometry, trajectory, shape and times beside it."""

    def checked(name: str) -> np.ndarray:
        check_size(shapes[name], sides=False)
        return load(name)

    if request.kind in ("kspace", "reference", "trajectory") and (
        path := _unnamed_trajectory(shapes, checked, request)
    ):
        new, parts = path
        rest = {name: shape for name, shape in shapes.items() if name not in parts}
        points = checked(parts[0]) if len(parts) == 1 else checked(parts[0]) + 1j * checked(parts[1])
        return read_variables(rest | {new: points.shape}, lambda n: points if n == new else load(n), request)
    pairs = _pairs(shapes)
    halves = {half: whole for whole, (*both, _) in pairs.items() for half in both}
    wholes = {name: shape for name, shape in shapes.items() if name not in halves}
    wholes |= {whole: shapes[first] for whole, (first, *_) in pairs.items()}
    name = choose_variable(wholes if request.variable is None else {**shapes, **wholes}, request)
    name = halves.get(name, name) if request.kind == "kspace" else name  # half of k-space is of no use
    if name in pairs:
        first, second = (checked(half) for half in pairs[name][:2])
        array = (
            first * np.exp(np.complex64(1j) * second) if pairs[name][2] else first + np.complex64(1j) * second
        )
    else:
        array = checked(name)

    folder = name[: name.rfind("/") + 1]
    near = {
        _last(other): other for place in ("", folder) for other in wholes if other == place + _last(other)
    }
    near.pop(_last(name), None)

    def text(word: str) -> str:
        letters = checked(near[word]).ravel() if word in near else np.empty(0)
        return "".join(letters.astype(str)) if letters.dtype.kind in "US" else ""

    saved = [
        word for word, shape in SAVED.items() if (*long_axes(shapes.get(near.get(word, ""), ())),) == shape
    ]
    geometry = Geometry.of_saved(
        {word: checked(near[word]).astype(float).squeeze() for word in saved},
        axes=text("axes"),
    )
    timings = _timings({field: checked(near[word]) for field, word in TIMES.items() if word in near})
    if (names := text("series_axes")) and "series_position" in near:
        varies = tuple(names.split(","))
        positions = checked(near["series_position"]).astype(int).reshape(-1, len(varies)).tolist()
        each = cycle(timings or [Timing()])
        timings = tuple(replace(next(each), varies=varies, position=tuple(own)) for own in positions)
    stored = Stored(array, geometry, name, timings=timings)
    paths = [
        other for word, other in near.items() if is_named(word, "trajectory") and _is_long(wholes[other])
    ]
    is_samples = request.kind == "kspace" or (request.kind == "reference" and not is_named(name, "image"))
    if is_samples and (paths or request.trajectory is not None):
        sides = checked(near["shape"]).ravel() if shapes.get(near.get("shape", "")) in SHAPES else ()
        own = request.trajectory
        if own is None:
            own = checked(choose_variable({other: wholes[other] for other in paths}, Request("trajectory")))
        return replace(stored, trajectory=own, shape=tuple(sides) or None)
    if request.kind != "kspace":
        return stored
    masks = [word for word in near if is_named(word, "mask") and not re.search(OF_ANATOMY, word.lower())]
    masks = ["mask"] if "mask" in masks else masks
    maps = [other for word, other in near.items() if is_named(word, "maps") and len(wholes[other]) > 2]
    notes = tuple(
        f"It also holds {other}; to use those as coil maps, give the file to {option('maps')}."
        for other in maps[:1]
    )
    return replace(stored, mask=checked(near[masks[0]]) if len(masks) == 1 else None, notes=notes)


def to_variables(stored: Stored) -> dict[str, np.ndarray]:
    """The inverse of `read_variables`."""
    beside = {"mask": stored.mask, **stored.geometry.saved(), "trajectory": stored.trajectory}
    beside["shape"] = None if stored.shape is None else np.array(stored.shape)
    beside["made_by"] = np.array(stored.geometry.made_by) if stored.geometry.made_by else None
    beside |= {TIMES[name]: np.array(values) for name, values in known_times(stored.timings).items()}
    if stored.timings and stored.timings[0].position:
        beside["series_axes"] = np.array(",".join(stored.timings[0].varies))
        beside["series_position"] = np.array([timing.position for timing in stored.timings])
    variables = {stored.name: stored.array, "axes": np.array(stored.geometry.axes)}
    return variables | {name: array for name, array in beside.items() if array is not None}


def _timings(arrays: Mapping[str, np.ndarray]) -> tuple[Timing, ...]:
    """From lists of `TIMES`, with a number for each volume or one for all."""
    numbers = {n: a.ravel() for n, a in arrays.items() if a.dtype.kind in "iuf" and np.isfinite(a).all()}
    count = max(map(len, numbers.values()), default=0)
    lists = {n: np.resize(a, count).tolist() for n, a in numbers.items() if len(a) in (1, count)}
    for name in sorted(arrays.keys() - lists.keys()):
        warnings.warn(f"{TIMES[name]} is not a number for each volume, and is left out.", stacklevel=2)
    return tuple(Timing(**{name: values[n] for name, values in lists.items()}) for n in range(count))


def _unnamed_trajectory(
    shapes: Shapes, load: Callable[[str], np.ndarray], request: Request
) -> tuple[str, list[str]] | None:
    """A name for a trajectory that lacks one, and the variables that hold it.

    `k` may be k-space, which has a peak, or its points, which are spread evenly. Cartesian scans too may have
    `kx` and `ky`, or `coords`, so these count only in a file that is given as a trajectory.
    """
    if _has_trajectory(shapes):
        return None
    for words in ("k", "kx ky", "coord", "coords")[: None if request.kind == "trajectory" else 1]:
        parts = [name for word in words.split() for name in shapes if _last(name).lower() == word]
        if len(parts) != len(words.split()) or not _is_long(shapes[parts[0]]) or request.variable in parts:
            continue
        if request.kind != "trajectory":
            if sum(math.prod(shape) >= math.prod(shapes[parts[0]]) / 3 for shape in shapes.values()) < 2:
                continue
            sizes = np.abs(as_numbers(load(parts[0]), pairs=False))
            if not sizes.mean() > EVEN * sizes.max() or not _is_smooth(sizes):
                continue
        return parts[0][: parts[0].rfind("/") + 1] + "trajectory", parts
    return None


def _is_smooth(sizes: np.ndarray) -> bool:
    """Along some axis, as a readout's path is and noise is not."""
    steps = (np.abs(np.diff(sizes, axis=axis)).mean() for axis, n in enumerate(sizes.shape) if n > 3)
    return min(steps, default=np.inf) < EVEN * sizes.mean()


def _has_trajectory(shapes: Shapes) -> bool:
    return any(is_named(name, "trajectory") and _is_long(shape) for name, shape in shapes.items())


def _is_long(shape: tuple[int, ...]) -> bool:
    """Longer than a word, such as the name of a trajectory."""
    return math.prod(shape) > 16


def _pairs(shapes: Shapes) -> dict[str, tuple[str, str, bool]]:
    """The complex arrays that are stored in halves, such as `k_real` and `k_imag`, and whether as polar."""
    known = {name.lower(): name for name in shapes}
    pairs = {}
    for name in shapes:
        folder, last = name[: name.rfind("/") + 1], _last(name)
        for word, partners in (PARTS | POLAR).items():
            for match in filter(
                None, (re.search(at, last, re.IGNORECASE) for at in (f"{word}$", f"^{word}"))
            ):
                before, after = last[: match.start()], last[match.end() :]
                others = (known.get(f"{folder}{before}{partner}{after}".lower(), "") for partner in partners)
                if other := next((other for other in others if shapes.get(other) == shapes[name]), None):
                    whole = (folder + (before + after).strip("_")).strip("/") or f"{name}+{other}"
                    if whole not in shapes:
                        pairs[whole] = (name, other, word in POLAR)
    return pairs


def _last(name: str) -> str:
    return name.rpartition("/")[2]
