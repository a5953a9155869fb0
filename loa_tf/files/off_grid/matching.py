"""Which axes of k-space a trajectory runs along. In an axis order, `h` is readouts and `w` their samples."""

from itertools import permutations

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.axes import long_axes
from loa_tf.files.limits import MAX_COILS, dimensions

BART = "1whcvvvvvvvvvsvv"  # its 16 axes
STRONGEST = 0.002  # the share of the samples that should lie near zero frequency
NEAR = 0.3  # of the trajectory's radius


def match(kspace: np.ndarray, points: np.ndarray, axes: str, format: str) -> tuple[str, np.ndarray]:
    """The axis order of `kspace`, and `points` (..., 3) with an axis for each of its own.

    Lengths decide, unless `axes` is given. Among equal lengths the data do, and then the format's habit.
    """
    first_is_fast = format in ("cfl", "matlab", "nifti")
    long = [axis for axis, n in enumerate(kspace.shape) if n > 1]
    places = [
        place
        for place in (permutations(long, points.ndim - 1) if len(long) <= 8 else ())
        if tuple(kspace.shape[axis] for axis in place) == points.shape[:-1]
        and (not axes or _suits(place, long, axes))
    ]
    if not places:
        raise InputError(
            f"the trajectory has {dimensions(points.shape[:-1])} points, which does not fit k-space of "
            f"{dimensions(long_axes(kspace.shape))}" + f" with {option('axes', axes)}" * bool(axes)
        )
    places.sort(key=lambda place: (list(place) != sorted(place), sum(place) * (1 if first_is_fast else -1)))
    choices = [(place, _spread(points, place, kspace.ndim)) for place in places]
    fitting = (choice for choice in choices if len(choices) == 1 or peak_radius(kspace, choice[1]) < NEAR)
    place, points = next(fitting, choices[0])
    if axes:
        return axes, points

    radius = np.linalg.norm(points[..., :2], axis=-1)
    letters = dict.fromkeys(range(kspace.ndim), "1")
    samples = max(place, key=lambda axis: radius.std(axis).mean())
    others = [axis for axis in (long if first_is_fast else long[::-1]) if axis != samples]
    followed, rest = [a for a in others if a in place], [a for a in others if a not in place]
    letters |= {samples: "w"} | dict(zip(followed, "h" + "v" * len(long), strict=False))
    letters |= {axis: "s" for axis in followed[1:] if np.ptp(points[..., 2], axis).any()}
    free = "c" * all(kspace.shape[a] <= MAX_COILS for a in rest[:1]) + "s" * ("s" not in letters.values())
    letters |= dict(zip(rest, free + "v" * len(long), strict=False))
    if format == "cfl":
        letters |= {a: BART[a] for a in (*rest, *followed[1:]) if a > 2 and (a in rest or BART[a] == "s")}
    order = "".join(letters.values())
    if max(order.count("s"), order.count("c")) > 1:
        raise InputError(
            f"the axes of its {dimensions(long_axes(kspace.shape))} array are unclear; give {option('axes')}"
        )
    return order, points


def check_peak(kspace: np.ndarray, points: np.ndarray) -> None:
    """Refuse a trajectory by which the strongest samples are not near zero frequency."""
    if kspace.any() and (radius := peak_radius(kspace, points)) >= NEAR:
        raise InputError(
            f"the trajectory does not fit the data: the strongest samples lie {radius:.0%} of the way to the "
            "edge of k-space, and not at its centre. The samples may be in another order, or the trajectory "
            "off centre or of another scan"
        )


def peak_radius(kspace: np.ndarray, points: np.ndarray) -> float:
    """How far out the strongest samples lie, as a share of the largest radius. `points` broadcast."""
    radius = np.linalg.norm(points[..., :2], axis=-1)
    sizes = np.abs(kspace).max(tuple(axis for axis, n in enumerate(radius.shape) if n == 1), keepdims=True)
    count = min(max(5, round(STRONGEST * sizes.size)), sizes.size)
    strongest = np.argpartition(sizes.ravel(), -count)[-count:]
    return float(np.median(radius.ravel()[strongest]) / (radius.max() or 1))


def looks_like_spokes(kspace: np.ndarray) -> bool:
    """Whether all lines of the middle slice of (S, C, H, W) peak at one sample, as none on a grid do."""
    sizes = np.abs(kspace[len(kspace) // 2]).max(0)
    for lines in (sizes, sizes.T) if min(sizes.shape) >= 8 and sizes.mean() < sizes.max() / 8 else ():
        if lines.max(1).min() > lines.max() / 4 and np.ptp(lines.argmax(1)) < lines.shape[1] / 8:
            return True
    return False


def _suits(place: tuple[int, ...], long: list[int], axes: str) -> bool:
    followed = {axes[axis] for axis in place}
    return "c" not in followed and {axes[axis] for axis in long} & {"h", "w"} <= followed


def _spread(points: np.ndarray, place: tuple[int, ...], rank: int) -> np.ndarray:
    points = np.expand_dims(points, tuple(range(len(place), rank)))
    return np.moveaxis(points, range(len(place)), place)
