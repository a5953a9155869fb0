"""Raw scans whose readouts follow a trajectory. They are stacked as they come, and not put on a grid."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.limits import dimensions
from loa_tf.files.off_grid.stacks import partitions, planes
from loa_tf.files.off_grid.units import PER_PIXEL, SLACK, checked_shape
from loa_tf.files.raw.checks import are_parallel, check_filled, check_one_band
from loa_tf.files.raw.geometry import locate, slices_in_order
from loa_tf.files.raw.grid import Grid
from loa_tf.files.raw.readouts import SAME_PIXEL, Encoding, RawScan, Readout, Role
from loa_tf.files.raw.repeats import Repeats
from loa_tf.files.raw.timing import sample_times
from loa_tf.files.raw.volumes import Series
from loa_tf.files.records import Request, Stored
from loa_tf.physics.geometry import Geometry

OFF_GRID = ("radial", "golden-angle radial", "spiral", "BLADE")
SHORT = 0.8  # of the edge of the header's k-space: in the right units, a trajectory reaches at least this


def is_off_grid(readouts: Sequence[Readout], encoding: Encoding) -> bool:
    """By the header, or by the readouts' own trajectories, since many headers say Cartesian regardless."""
    has_points = encoding.trajectory == "other" and readouts[0].trajectory is not None
    return encoding.trajectory in OFF_GRID or has_points or not are_parallel(readouts)


class OffGridVolumes:
    """A scan's volumes, each as samples (S, C, readouts, samples) with a trajectory in our units."""

    def __init__(self, scan: RawScan, request: Request) -> None:
        lines = scan.having(Role.IMAGE)
        self.scan, self.encoding, self.notes = scan, scan.encodings[lines[0].encoding], list(scan.notes)
        check_one_band(self.encoding)
        self.is_3d = len({readout.partition for readout in lines}) > 1
        has_averages = request.trajectory is None and len({readout.average for readout in lines}) > 1
        self.paths = (
            self._own(lines) if request.trajectory is None else self._given(lines, request.trajectory)
        )
        self.repeats = Repeats(scan, lines if has_averages else [])
        if request.correct:
            self.repeats.judge()
        self.series = Series(scan, lines, self.is_3d)

        self.pixel, shown, encoded = _image(self.encoding)
        self.asked = checked_shape(request.shape or encoded)
        self.shown = tuple(map(min, shown, self.asked))
        reach = max(float(np.abs(path[:, :2]).max()) for path in self.paths.values())
        unit, edge = _units(reach, self.pixel, shown[0], encoded[0])
        self.scale = np.array([*np.divide(self.asked[:2], 2 * edge), 1, 1], np.float32)
        self.notes.append(f"The trajectory reaches {reach:.4g}, so it was taken to be in {unit}.")
        if self.shown != self.asked[:2]:
            self.notes.append(
                f"The image has the whole oversampled field; {option('crop')} cuts it to "
                f"{dimensions(self.shown)}."
            )

    def read(self, volume: int | None) -> Stored:
        lines, timing = self.series.choose(volume)
        heads, groups = slices_in_order(lines), self._groups(lines)
        kz = np.array(sorted(groups)) - self.encoding.middle()[1]
        kspace, points = self._stacked(
            [groups[n] for n in (sorted(groups) if self.is_3d else (h.slice for h in heads))]
        )
        depth = (*self.asked, None)[2]
        notes: list[str] = []
        if has_heights := not self.is_3d and bool(np.ptp(points[..., 2], (1, 2)).any()):
            kspace, points, kz = partitions(kspace, points)
        if self.is_3d or has_heights:
            stated = self.encoding.matrix[2] if len(kz) <= self.encoding.matrix[2] <= 2 * len(kz) else None
            kspace, notes = planes(kspace, points, kz, depth or stated)
            points = np.broadcast_to(points[0], (len(kspace), *points.shape[1:]))
        geometry, remarks = self._geometry(heads, len(kspace) if self.is_3d or has_heights else 0)
        remarks += self.repeats.notes()
        times = points[..., 3]
        echo = times.flat[np.where(kspace.any(1), np.hypot(*points.T[:2]).T, np.inf).argmin()]
        noise = [r for r in self.scan.having(Role.NOISE) if r.coils == lines[0].coils and r.length]
        return Stored(
            kspace,
            replace(geometry, timing=timing),
            "kspace",
            noise_scan=np.hstack(list(self.scan.load(noise))) if noise else None,
            notes=(*self.notes, *notes, *remarks),
            volumes=len(self.series.volumes),
            read_volume=self.read,
            trajectory=points[..., :2],
            shape=self.asked[:2],
            times=times - echo if all(r.dwell > 0 for r in lines) else None,
        )

    def _own(self, lines: list[Readout]) -> dict[Readout, np.ndarray]:
        """The file's trajectories. A third number that is never negative and varies is a density weight."""
        paths = {
            r: r.trajectory[:, :3] for r in lines if r.trajectory is not None and r.trajectory.shape[1] > 1
        }
        if len(paths) < len(lines):
            raise InputError(
                f"it is a {self.encoding.trajectory} scan whose readouts do not hold their trajectory; give "
                f"it with {option('trajectory')}"
            )
        if not all(np.isfinite(path).all() for path in paths.values()):
            raise InputError("the trajectory has NaN or infinite values")
        thirds = [path[:, 2] for path in paths.values() if path.shape[1] == 3]
        if any(map(np.ptp, thirds)) and min(map(np.min, thirds)) >= 0:
            self.notes.append(
                "The trajectory's third number was taken for density weights, which are not needed."
            )
            return {readout: path[:, :2] for readout, path in paths.items()}
        return paths

    def _given(self, lines: list[Readout], points: np.ndarray) -> dict[Readout, np.ndarray]:
        """`points` hold every readout in the file's order, or those that each slice or partition repeats."""
        length = lines[0].length
        volumes = Series(self.scan, lines, self.is_3d).volumes
        groups = [group for volume in volumes for group in self._groups(volume).values()]
        if points.shape[-2] != length:  # BART's order, and MATLAB's
            points = points.transpose(*reversed(range(points.ndim - 1)), -1)
        if points.shape[-2] == length and all(readout.length == length for readout in lines):
            paths = points.reshape(-1, length, 3)
            for parts in ([lines], groups):
                if all(len(part) == len(paths) for part in parts):
                    return {
                        readout: path for part in parts for readout, path in zip(part, paths, strict=True)
                    }
        raise InputError(
            f"the trajectory has {dimensions(points.shape[:-1])} points, which does not fit its {len(lines)} "
            f"readouts of {length} samples, {len(groups[0])} for each slice"
        )

    def _groups(self, lines: list[Readout]) -> dict[int, list[Readout]]:
        groups: dict[int, list[Readout]] = {}
        for readout in lines:
            groups.setdefault(readout.partition if self.is_3d else readout.slice, []).append(readout)
        return groups

    def _stacked(self, groups: list[list[Readout]]) -> tuple[np.ndarray, np.ndarray]:
        """Averages are added. Samples that are missing or to be discarded stay zero, as not measured.

        A point has three coordinates and its time.
        """
        lines = [readout for group in groups for readout in group]
        turns = {readout.line: turn for turn, readout in reversed(list(enumerate(lines)))}
        stacks: list[dict[object, list[Readout]]] = [{} for _ in groups]
        for rows, group in zip(stacks, groups, strict=True):  # every partition takes the order of the first
            for readout in sorted(group, key=lambda readout: turns[readout.line] * self.is_3d):
                rows.setdefault((self.repeats.places.get(readout, readout), readout.length), []).append(
                    readout
                )
        shape = (len(groups), lines[0].coils, max(map(len, stacks)), max(r.length for r in lines))
        check_filled(shape, lines, sides=False)
        kspace, points = np.zeros(shape, np.complex64), np.zeros((shape[0], *shape[2:], 4), np.float32)
        for n, rows in enumerate(stacks):
            loaded = self.repeats.load([readout for repeats in rows.values() for readout in repeats])
            for row, (readout, *repeats) in enumerate(rows.values()):
                samples = np.mean(list(islice(loaded, 1 + len(repeats))), axis=0)
                used, path = (
                    slice(readout.discard[0], readout.length - readout.discard[1]),
                    self.paths[readout],
                )
                kspace[n, :, row, used] = samples[:, used]
                points[n, row, :, 2] = path[0, 2:].sum()
                points[n, row, used, : path.shape[1]] = path[used]
                points[n, row, used, 3] = sample_times(readout, path)[used]
        return kspace, points * self.scale

    def _geometry(self, heads: list[Readout], depth: int) -> tuple[Geometry, list[str]]:
        """The planes of a stack are placed as slices, about the centre of their slab."""
        sides, thickness = self.asked[:2], self.encoding.thickness()
        if depth:
            thickness, head = self.encoding.field[2] / depth, heads[0]
            normal = np.zeros(3) if head.directions is None else head.directions[2]
            steps = (np.arange(depth) - depth // 2) * thickness
            heads = [replace(head, position=head.position + step * normal) for step in steps]
        encoding = Encoding((*sides, 1), (*(self.pixel * n for n in sides), thickness))
        geometry, notes = locate(self.scan, heads, Grid((*sides, 1), sides[0], (0, 0)), encoding)
        exam = {**geometry.exam, "MRAcquisitionType": "3D" if depth else "2D"}
        return replace(geometry, field=(self.shown[0], self.shown[1]), axes="schw", exam=exam), notes


def _image(encoding: Encoding) -> tuple[float, tuple[int, ...], tuple[int, ...]]:
    """A pixel's side in millimetres, the image that the scanner shows, and the field that the readouts hold.

    Only the first axis of the encoded space is trusted: the second often counts spokes. Its matrix may count
    a readout's samples, and the image's may be interpolated, so the pixel is the larger of the two.
    """
    spaces = (encoding.field, encoding.matrix), (encoding.image_field, encoding.image_matrix)
    pixel = max(field[0] / matrix[0] if matrix[0] else 0 for field, matrix in spaces)
    field = encoding.image_field[:2] if all(encoding.image_field[:2]) else (encoding.field[0],) * 2
    if not pixel:
        shown = encoding.image_matrix[:2] if all(encoding.image_matrix[:2]) else (encoding.matrix[0],) * 2
        return 0, shown, shown
    wider = encoding.oversampling(0) if encoding.oversampling(0) > 1 + SAME_PIXEL else 1
    return pixel, tuple(round(n / pixel) for n in field), tuple(round(wider * n / pixel) for n in field)


def _units(reach: float, pixel: float, shown: int, encoded: int) -> tuple[str, float]:
    """The units in which a trajectory ends nearest to the edge of the header's k-space, and that edge."""
    edges = PER_PIXEL | {
        "cycles per encoded field of view": encoded / 2,
        "cycles per field of view": shown / 2,
    }
    if pixel:
        edges |= {"1/m": 500 / pixel, "radians per metre": 1000 * math.pi / pixel, "1/mm": 0.5 / pixel}
    fitting = [(unit, edge) for unit, edge in edges.items() if SHORT * edge <= reach <= SLACK * edge]
    if not fitting:
        raise InputError(
            f"the trajectory reaches {reach:.4g}, which in no usual unit is the edge of k-space for its "
            f"header's {shown} pixels; give one in cycles per pixel with {option('trajectory')}"
        )
    return min(fitting, key=lambda pair: round(abs(reach / pair[1] - 1), 2))
