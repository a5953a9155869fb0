"""The slices that a study shows, and their pictures as pixels. The page and the figures share them."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from scipy.ndimage import uniform_filter

from loa_tf.reporting.metrics import object_of
from loa_tf.reporting.study.parts import Pictures
from loa_tf.reporting.study.results import GRAPPA, Row, ScanRecord, Study

WHITE = 99.7  # the percentile of the reference that is shown as white
ZOOM = 3
ERROR_RANGES = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5)  # as shares of the reference's peak
PALETTE = colormaps["inferno"](np.arange(256), bytes=True)[:, :3]


@dataclass(frozen=True, eq=False)
class Case:
    """One slice by each method or under each mask, turned as radiologists view it if its file says how."""

    rows: dict[str, Row]  # by the title of each image
    lead: str  # the title of that by which it was chosen, whose `mask` this is
    mask: np.ndarray
    reference: np.ndarray
    images: dict[str, np.ndarray]
    aspect: float  # its width over its height

    @property
    def row(self) -> Row:
        return self.rows[self.lead]

    @cached_property
    def window(self) -> tuple[slice, slice]:
        """What the zoom shows: the part inside the object where the leading method errs most."""
        size = [max(1, side // ZOOM) for side in self.reference.shape]
        inside = uniform_filter(object_of(self.reference).astype(float), size, mode="constant")
        errors = uniform_filter(self.error(self.lead) ** 2, size, mode="constant")
        centre = np.unravel_index(np.where(inside >= 0.95 * inside.max(), errors, -1).argmax(), errors.shape)
        top, left = np.clip(np.subtract(centre, np.floor_divide(size, 2)), 0, np.subtract(errors.shape, size))
        return slice(top, top + size[0]), slice(left, left + size[1])

    @property
    def window_shares(self) -> tuple[float, float, float, float]:
        """Its left, top, width and height, as shares of the image."""
        (rows, columns), (tall, wide) = self.window, self.reference.shape
        size = (columns.stop - columns.start) / wide, (rows.stop - rows.start) / tall
        return columns.start / wide, rows.start / tall, *size

    def error(self, method: str) -> np.ndarray:
        return np.abs(self.images[method] - self.reference)

    def grey(self, method: str | None = None) -> np.ndarray:
        """A method's image, or the reference, as bytes."""
        return as_bytes(self.reference if method is None else self.images[method], self._white)

    @cached_property
    def _white(self) -> float:
        return float(np.percentile(self.reference, WHITE)) or 1.0


class Showcase(NamedTuple):
    """A mask's slices of the highest, the median and the lowest PSNR."""

    best: Case
    median: Case
    worst: Case


def showcases(study: Study, lead: str, load: Callable[[Row], Pictures]) -> dict[str, Showcase]:
    """For each mask. Slices that hold little of the object are passed over."""
    chosen = {}
    for mask in study.masks:
        rows = [row for row in study.rows if row.mask == mask and row.slice in study.scans[row.scan].strong]
        ranked = sorted((row for row in rows if row.method == lead), key=lambda row: row.psnr)
        picks = ranked[-1], ranked[len(ranked) // 2], ranked[0]
        chosen[mask] = Showcase(*(_case(row, rows, study.scans[row.scan], load(row)) for row in picks))
    return chosen


def at_every_setting(study: Study, lead: str, load: Callable[[Row], Pictures]) -> dict[str, Case]:
    """By the lead and by GRAPPA, the median one of the slices that have the most scores, under each mask."""
    slices = defaultdict(list)
    for row in study.rows:
        if row.method in (lead, GRAPPA) and row.slice in study.scans[row.scan].strong:
            slices[row.scan, row.slice, row.frame].append(row)
    most = max(map(len, slices.values()))
    ranked = sorted(
        (rows for rows in slices.values() if len(rows) == most),
        key=lambda rows: sum(row.psnr for row in rows),
    )
    rows, shown = ranked[len(ranked) // 2], {}
    for method in dict.fromkeys([lead, GRAPPA]):
        cases = {
            row.mask: _case(row, rows, study.scans[row.scan], load(row))
            for row in rows
            if row.method == method
        }
        if len(cases) > 1:
            hardest = min(cases, key=lambda mask: cases[mask].row.psnr)
            images = {mask: case.images[method] for mask, case in cases.items()}
            scores = {mask: case.row for mask, case in cases.items()}
            shown[method] = replace(cases[hardest], rows=scores, lead=hardest, images=images)
    return shown


def error_range(shown: dict[str, Showcase]) -> float:
    """One scale for all of a study's error maps, so that they can be compared."""
    cases = [each.median for each in shown.values()]
    wanted = np.median([np.percentile(case.error(case.lead), 99.8) for case in cases])
    return next((top for top in ERROR_RANGES if top >= wanted), ERROR_RANGES[-1])


def as_bytes(image: np.ndarray, top: float) -> np.ndarray:
    return np.rint(255 * np.clip(image / top, 0, 1)).astype(np.uint8)


def coloured(error: np.ndarray, top: float) -> np.ndarray:
    """An error map as bytes (H, W, 3)."""
    return PALETTE[as_bytes(error, top)]


def _case(row: Row, rows: list[Row], scan: ScanRecord, pictures: Pictures) -> Case:
    alike = {each.method: each for each in rows if each[:3] == row[:3] and each.frame == row.frame}
    steps = np.eye(3)[:, :2] if scan.affine is None else scan.affine[:3, :2]
    height, width = np.linalg.norm(steps, axis=0) * pictures.reference.shape
    swap, down, across = _view(steps) if scan.is_placed else (False, 1, 1)

    def turned(image: np.ndarray) -> np.ndarray:
        return (image.T if swap else image)[::down, ::across]

    images = {method: turned(image) for method, image in pictures.images.items()}
    aspect = float(height / width if swap else width / height)
    return Case(alike, row.method, turned(pictures.mask), turned(pictures.reference), images, aspect)


def _view(steps: np.ndarray) -> tuple[bool, int, int]:
    """Whether to transpose, and the directions of rows and columns then, from their `steps` (3, 2) in RAS.

    Down is to the feet, or in an axial slice to the back. Across is to the left, or else to the back.
    """
    units = steps / np.linalg.norm(steps, axis=0)
    across, down = np.delete(range(3), np.abs(np.cross(*units.T)).argmax())
    swap = bool(abs(units[down, 1]) > abs(units[down, 0]))
    rows, columns = units.T[::-1] if swap else units.T
    return swap, 1 if rows[down] < 0 else -1, 1 if columns[across] < 0 else -1
