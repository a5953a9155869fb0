"""Sampling masks: which points of centred k-space are measured."""

from bisect import bisect_left
from functools import lru_cache, partial
from numbers import Integral

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.settings.masks import FAMILIES, MAX_SEED, MAX_SIDE, Family, MaskSpec, RegularSpec, parse_mask
from loa_tf.settings.options import argument

__all__ = ["FAMILIES", "MAX_SEED", "MAX_SIDE", "MaskSpec", "draw_mask", "mask_family", "parse_mask"]

Shape = tuple[int, int]

TOLERANCE = 0.5  # percentage points between the ratio asked for and the one drawn
CALIBRATION = 24  # side of a Poisson-disc mask's full centre, where the ratio leaves room for it
FASTMRI_CENTRE = 0.32  # of the measured columns: 8% of all at fourfold acceleration, and 4% at eightfold
GOLDEN = (5**0.5 - 1) / 2  # the share of a gap by which spokes turn from frame to frame
MOST_FRAMES = 4096


def draw_mask(
    spec: MaskSpec | RegularSpec | str, shape: tuple[int, ...], seed: int = 0, *, frames: int | None = None
) -> np.ndarray:
    """Draw a sampling mask: booleans of `shape`, (H, W), with zero frequency at index `n // 2`.

    `spec` is a pattern and a percentage of k-space, such as "radial:20". The percentage is met within half
    a point, except by fastMRI's two patterns, which keep their columns whole. Radial masks ignore `seed`.

    So do a scanner's masks. "uniform:3,centre=24,partial=6/8" is every third column and the 24 central ones,
    without the first 2/8 of the columns. "caipi:2x3,shift=1,centre=24" is every second row, and in it every
    third point, one further on than in the row before, and the central 24×24 points.

    With `frames` it is (frames, H, W), a mask for each frame of a series. They share the centre, and differ
    elsewhere: random points are drawn anew, and even columns and spokes move on into the earlier ones' gaps.
    """
    spec = parse_mask(str(spec))
    if len(shape) != 2 or not all(1 <= side <= MAX_SIDE for side in shape):
        raise InputError(f"a mask has two sides of 1 to {MAX_SIDE} points, not {tuple(shape)}")
    draw = partial(_draw, spec, (int(shape[0]), int(shape[1])), argument("seed", seed) or 0)
    if frames is None:
        return draw(0).copy()
    if not (isinstance(frames, Integral) and 1 <= frames <= MOST_FRAMES):
        raise InputError(f"{option('frames')} must be a whole number from 1 to {MOST_FRAMES}, not {frames}")
    return np.stack([draw(frame) for frame in range(frames)])


def mask_family(mask: np.ndarray) -> Family:
    """Name the family that a mask from anywhere is most like."""
    mask = np.asarray(mask, bool)
    crossings = mask.any(axis=0).sum() * mask.any(axis=1).sum()
    if mask.sum() >= crossings * (1 + mask.mean()) / 2:  # the rows and columns in use are nearly full
        return "cartesian"
    outer = _frequencies(mask.shape)[mask & (_radius(mask.shape) > 0.4)]
    reach = 3
    gaps = np.pad(~mask, reach)
    steps = np.arange(1, reach + 1)[:, None] * outer / np.abs(outer)

    def gaps_at(k: np.ndarray) -> int:
        rows, columns = np.rint([k.imag, k.real]).astype(int)
        return gaps[rows + gaps.shape[0] // 2, columns + gaps.shape[1] // 2].sum()

    # From a point on a spoke, a step inwards meets fewer gaps than a step sideways.
    return "radial" if gaps_at(outer - steps) < 0.75 * gaps_at(outer - 1j * steps) else "poisson"


@lru_cache(maxsize=256)
def _draw(spec: MaskSpec | RegularSpec, shape: Shape, seed: int, frame: int) -> np.ndarray:
    if isinstance(spec, RegularSpec):
        return _regular(spec, shape, frame)
    if spec.pattern != "equispaced":  # frames of one seed repeat no frame of the next
        seed = (seed + frame * round(GOLDEN * MAX_SEED)) % (MAX_SEED + 1)
    if spec.pattern in ("equispaced", "fastmri-random"):
        return np.tile(_fastmri_columns(spec, shape[1], seed, frame), (shape[0], 1))
    size = shape[0] * shape[1]
    target = spec.percent / 100 * size
    slack = TOLERANCE / 100 * size
    budget = max(1, round(target))
    if abs(budget - target) > slack:
        raise InputError(
            f"{spec} cannot be met within {TOLERANCE} points on a {shape[0]}x{shape[1]} grid, where one "
            f"sample is {100 / size:.3g}%; the nearest is {spec.pattern}:{100 * budget / size:.4g}"
        )
    if budget == size:
        return np.ones(shape, bool)
    if spec.pattern == "poisson":
        return _poisson_disc(shape, budget, seed)
    is_radial = spec.pattern == "radial"
    fewer, more = _radial(shape, target, frame * GOLDEN % 1) if is_radial else _cartesian(shape, target, seed)
    nearest = min(fewer, more, key=lambda mask: abs(mask.sum() - target))
    if abs(nearest.sum() - target) <= slack:
        return nearest
    return _lowest(np.where(more, _radius(shape), np.inf), budget)  # too coarse a grid: cut the outer ends


def _regular(spec: RegularSpec, shape: Shape, frame: int) -> np.ndarray:
    """In the first frame the lattice holds zero frequency. R frames in a row hold every point."""
    y, x = (np.arange(side) - side // 2 for side in shape)
    row, between = np.divmod(y[:, None] - frame // spec.columns, spec.rows)
    lattice = (between == 0) & ((x - frame - row * spec.shift) % spec.columns == 0)
    rows, columns = ((-spec.centre <= 2 * k) & (2 * k < spec.centre) for k in (y, x))
    centre = np.outer(rows | (spec.pattern == "uniform"), columns)
    return (lattice | centre) & (np.arange(shape[1]) >= int(shape[1] * (1 - spec.partial)))


def _radial(shape: Shape, target: float, turn: float) -> tuple[np.ndarray, np.ndarray]:
    """The two fans of even spokes on either side of `target` points, turned by a share of their gap."""
    k = _frequencies(shape)
    turns = np.angle(k) / np.pi

    def fan(spokes: int) -> np.ndarray:
        angles = np.pi * (np.arange(spokes) + turn) / spokes
        sin, cos = np.sin(angles), np.cos(angles)
        half_width = np.maximum(abs(sin), abs(cos)) / 2  # one point in each row, or in each column
        before = np.floor(turns * spokes - turn).astype(int)
        neighbours = (before % spokes, (before + 1) % spokes)
        return np.any([abs(k.imag * cos[n] - k.real * sin[n]) <= half_width[n] for n in neighbours], axis=0)

    spokes = bisect_left(range(4 * max(shape)), target, lo=1, key=lambda count: fan(count).sum())
    return fan(max(1, spokes - 1)), fan(spokes)


def _cartesian(shape: Shape, target: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The two sets of columns on either side of `target` points: a third central, the rest drawn."""
    height, width = shape
    lines = int(np.ceil(target / height))
    distance = _radius((1, width))[0]
    # The largest Gumbel draws are a sample without replacement, here from a Gaussian density.
    rank = 2 * distance**2 + np.log(-np.log(_uniform((width,), seed)))
    rank[_lowest(distance, -(-lines // 3))] = -np.inf
    fewer, more = (np.tile(_lowest(rank, count), (height, 1)) for count in (max(1, lines - 1), lines))
    return fewer, more


def _fastmri_columns(spec: MaskSpec, width: int, seed: int, frame: int) -> np.ndarray:
    """The columns of fastMRI's masks (Zbontar et al. 2018): a full centre, the others even or uniform.

    fastMRI keeps each random column by chance, so its count varies. Here the same draws are ranked, which
    meets the ratio, and gives fastMRI's own mask whenever that one meets it too.
    """
    wanted = width * spec.percent / 100
    if round(wanted) < 1:
        raise InputError(f"{spec} is less than one of {width} columns")
    central = max(1, round(FASTMRI_CENTRE * wanted))
    centre = np.zeros(width, bool)
    centre[(width - central + 1) // 2 :][:central] = True
    rng = np.random.RandomState(seed)
    if spec.pattern == "fastmri-random" or round(wanted) in (central, width):
        return _lowest(np.where(centre, -1, rng.uniform(size=width)), round(wanted))
    spacing = (width - central) / (wanted - central)
    steps = np.arange((rng.randint(round(spacing)) + frame) % round(spacing), width - 1, spacing)
    return centre | np.isin(np.arange(width), np.rint(steps))


def _poisson_disc(shape: Shape, budget: int, seed: int) -> np.ndarray:
    """Dart throwing around a full centre, with discs that grow outwards and are scaled to meet the budget."""
    k = _frequencies(shape)
    order, dx, dy = _uniform((3, *shape), seed).astype(np.float32) - 0.5
    centre = _lowest(np.maximum(abs(k.real + 0.25), abs(k.imag + 0.25)), min(CALIBRATION**2, -(-budget // 4)))
    order[centre] = -1
    turns = np.argsort(order, axis=None, kind="stable")
    darts, disc = (k + dx + 1j * dy).take(turns), (0.15 + _radius(shape)).take(turns)

    landed = np.ones(shape, bool)
    scale = np.sqrt(k.size / budget)
    low, high = 0.0, 2 * scale
    for _ in range(12):
        trial = centre | _throw(darts, scale * disc, turns, shape)
        if trial.sum() < budget:
            high = scale
        else:
            low, landed = scale, trial
        if landed.sum() <= 1.03 * budget:
            break
        scale = (low + high) / 2
    return _lowest(np.where(landed, order, np.inf), budget)  # take back the last darts


def _throw(darts: np.ndarray, radii: np.ndarray, cells: np.ndarray, shape: Shape) -> np.ndarray:
    """Keep each dart, in turn, unless it lies in the disc of one kept before. Each has its own flat cell.

    They are thrown by the handful. A dart of it lands as soon as no earlier one can still cover it.
    """
    count, reach = len(darts), int(radii.max()) + 1
    turn_at = np.empty(shape, int)
    turn_at.ravel()[cells] = np.arange(count)
    turn_at = np.pad(turn_at, reach, constant_values=-1)
    places = np.flatnonzero(turn_at >= 0)[cells]
    down, across = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    gaps = np.hypot(np.maximum(abs(down) - 1, 0), np.maximum(abs(across) - 1, 0))  # between two cells
    steps, gaps = (down * turn_at.shape[1] + across)[np.argsort(gaps)], np.sort(gaps)

    landed, waiting = np.zeros(count, bool), np.append(np.ones(count, bool), False)
    handful = 1 + int(count / (10 + 10 * np.mean(radii**2)))  # few of them cover each other
    while len(thrown := np.flatnonzero(waiting)[:handful]):
        near = np.searchsorted(gaps, radii[thrown])
        first, step = np.repeat(thrown, near), np.arange(near.sum()) - np.repeat(near.cumsum() - near, near)
        second = turn_at.take(places[first] + steps[step])
        first, second = np.compress((second > first) & waiting[second], [first, second], 1)
        first, second = np.compress(abs(darts[second] - darts[first]) < radii[first], [first, second], 1)
        while len(thrown):  # `first` would cover `second`
            landed[thrown[~np.isin(thrown, second, kind="table")]] = True
            waiting[thrown[landed[thrown]]] = waiting[second.compress(landed[first])] = False
            first, second = np.compress(waiting[first] & waiting[second], [first, second], 1)
            thrown = thrown[waiting[thrown]]
    return landed[turn_at[reach:-reach, reach:-reach]]


def _uniform(shape: tuple[int, ...], seed: int) -> np.ndarray:
    """Draws from [0, 1): those of TensorFlow Probability on NumPy, without the import of TensorFlow."""
    key = np.random.RandomState(seed).randint(-(2**31), 2**31 - 1, 2, np.int32)
    return np.random.RandomState(key.astype(np.uint32)).uniform(size=shape)


def _frequencies(shape: tuple[int, ...]) -> np.ndarray:
    """Each point's offset from zero frequency, as column + i row."""
    rows, columns = (np.arange(side) - side // 2 for side in shape)
    return columns + 1j * rows[:, None]


def _radius(shape: tuple[int, ...]) -> np.ndarray:
    """Distance from zero frequency, 1 at the middle of each edge."""
    k = _frequencies(shape)
    return 2 * np.hypot(k.imag / shape[0], k.real / shape[1])


def _lowest(values: np.ndarray, count: int) -> np.ndarray:
    """Mark the `count` lowest values."""
    chosen = np.zeros(values.shape, bool)
    chosen.flat[np.argsort(values, axis=None, kind="stable")[:count]] = True
    return chosen
