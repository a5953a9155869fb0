"""What the user gets: the pictures of all blocks as one image, with notes and warnings."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from loa_tf import __version__
from loa_tf._support.errors import option
from loa_tf.models.base import Model
from loa_tf.physics.geometry import Geometry
from loa_tf.physics.noise import sample_noise
from loa_tf.physics.scan import Scan
from loa_tf.recon.combine import Picture, Piece
from loa_tf.recon.diagnostics.misfit import Misfit, warn_of_misfit
from loa_tf.recon.methods import DIRECT
from loa_tf.recon.shading import even_gains
from loa_tf.recon.shots import mean_in_phase, shots_of
from loa_tf.recon.uncertainty.verdict import verdict
from loa_tf.settings.options import Options
from loa_tf.solver.trace import Trace

MOST_NOTES = 6  # of what was corrected in single volumes


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """An image, and how it was reached."""

    image: np.ndarray  # complex, ([[frames,] slices,] H, W), in the units of the k-space
    trace: Trace
    weights: np.ndarray  # the task weight of each slice
    notes: tuple[str, ...]  # what was corrected, and where the maps and the weight came from
    maps: np.ndarray | None = None  # (slices, sets, coils, H, W), if asked for and there are several coils
    geometries: tuple[Geometry, ...] = ()  # of each frame, with its times
    error_map: np.ndarray | None = None  # each pixel's expected error, in the image's shape and units
    expected_psnr: np.ndarray | None = None  # by that map, inside the object; in the shape of `weights`
    made_by: str = ""  # the version of loa-tf, and the model or the method


class Record:
    """It gathers a `Reconstruction`, as the frames go by."""

    def __init__(self, model: Model, options: Options) -> None:
        self.model, self.options, self.lost = model, options, 0.0
        maker = model.label if options.method == "learned" else f"method {options.method}"
        self.made_by = f"loa-tf {__version__}, {maker}" + ", fast" * options.fast
        self.reading: Sequence[str] = ()
        self.mended: list[Sequence[str]] = []
        self.geometries: list[Geometry] = []
        self.runs: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []  # images, errors and weights
        self.traces: list[tuple[tuple[int, int], Trace]] = []
        self.misfits: dict[int, Misfit] = {}  # the worst of each slice
        self.maps: dict[int, np.ndarray] = {}
        self.notes: dict[str, None] = {}

    def read(self, notes: Sequence[str], corrections: Sequence[str]) -> None:
        """One more volume, with how its file was understood and what was mended."""
        self.reading = self.reading if self.mended else notes
        self.mended.append(corrections)

    def add(self, frames: Sequence[Scan], pieces: Iterable[Piece]) -> None:
        self.scan, done, (slices, _, *sides) = frames[0], len(self.geometries), frames[0].coil_shape
        shape = (len(frames), slices, *sides)
        images, weights = np.empty(shape, self.model.dtype), np.empty(shape[:2])
        errors = np.empty(shape if self.options.error_map else 0, np.float32)
        for piece in pieces:
            pictures = [band for p in piece.pictures for band in p.parted(self.scan.bands_of(p.slice))]
            for p in pictures:
                images[p.frame, p.slice], weights[p.frame, p.slice] = p.image, piece.weight
                if p.error:
                    errors[p.frame, p.slice], self.lost = p.error.expected, self.lost + p.error.lost
                self._keep(p)
            first = pictures[0].frame
            self.traces += [((done + first, p.slice), piece.trace) for p in pictures if p.frame == first]
            origin = piece.origin and f"Estimated coil maps by {piece.origin}."
            is_middle = any(p.slice == shape[1] // 2 and not done + p.frame for p in pictures)
            self.notes |= dict.fromkeys([origin, *piece.notes * is_middle])
        self.runs.append((images, errors, weights))
        self.geometries += [replace(frame.geometry, made_by=self.made_by) for frame in frames]

    def finished(self, has_maps: bool, restored: Callable[[np.ndarray], np.ndarray]) -> Reconstruction:
        """`restored` brings images back from the voxels that they were solved on."""
        image, errors, weights = (
            np.concatenate(each) if len(each) > 1 else each[0] for each in zip(*self.runs, strict=True)
        )
        image, errors = restored(image), restored(errors) if errors.size else errors
        if weights.shape != image.shape[:2]:  # it was cut into other slices
            weights = np.broadcast_to(weights.mean(axis=1, keepdims=True), image.shape[:2])
        if len(volumes := shots_of(self.geometries)) < len(image):
            image = np.stack([mean_in_phase(image[shots]) for shots in volumes.values()])
            errors, weights = (
                np.stack([a[shots].mean(axis=0) for shots in volumes.values()]) if a.size else a
                for a in (errors, weights)
            )
            self.notes["Brought the images of its averages into phase, and averaged them."] = None
        about = self._about_scan(0.0 if has_maps else float(np.abs(image[-1]).max()))
        if self.options.even_brightness:
            gains = np.stack([even_gains(np.abs(frames).mean(0)) for frames in image.swapaxes(0, 1)])
            image, errors = image * gains, errors * gains if errors.size else errors
            self.notes["Evened the brightness, by a smooth field that was fitted to each slice."] = None
        warn_of_misfit([self.misfits[n] for n in sorted(self.misfits)], self._causes(has_maps))
        scores, note = verdict(image, errors, self.lost) if self.options.error_map else (None, "")
        sets = max(map(len, self.maps.values()), default=0)  # a slice that has fewer gets an empty one
        maps = [np.pad(m, [(0, sets - len(m)), *[(0, 0)] * 3]) for _, m in sorted(self.maps.items())]
        return Reconstruction(
            np.ascontiguousarray(image),
            Trace.join([trace for _, trace in sorted(self.traces, key=lambda pair: pair[0])]),
            weights,
            tuple(filter(None, (*self.reading, *self._corrections(), *self._notes(weights), about, note))),
            np.stack(maps) if maps else None,
            tuple(volumes),
            errors if self.options.error_map else None,
            scores,
            self.made_by,
        )

    def _keep(self, p: Picture) -> None:
        self.misfits[p.slice] = max(self.misfits.get(p.slice, p.misfit), p.misfit)
        if p.maps is not None:
            self.maps.setdefault(p.slice, p.maps)

    def _corrections(self) -> list[str]:
        notes = [
            f"Volume {n}: " * (len(self.mended) > 1) + note
            for n, each in enumerate(self.mended)
            for note in each
        ]
        if len(notes) > MOST_NOTES:
            notes[MOST_NOTES - 1 :] = [f"Made {len(notes) - MOST_NOTES + 1} more such corrections."]
        return notes

    def _notes(self, weights: np.ndarray) -> list[str]:
        folded = sum(misfit.is_folded for misfit in self.misfits.values())
        return [
            *self.notes,
            f"The object folds over in {folded} of {len(self.misfits)} slices, where a second set of "
            "maps holds it." * bool(folded),
            f"That is the middle slice's; all lie between {weights.min():.4f} and {weights.max():.4f}."
            * bool(np.ptp(weights) >= 1e-4 and self.options.tells_weight),
            "Put the measured samples back."
            * (self.model.recipe.keeps_samples and self.options.method not in DIRECT),
        ]

    def _about_scan(self, peak: float) -> str:
        """By the middle slice of the last frames. `peak` is the image's, if that has the k-space's units."""
        scan, index = self.scan, len(self.scan.kspace) // 2
        sampling, samples = scan.sampling(index), scan.kspace[index]
        whole = 1 if scan.trajectory is None else np.pi / 4  # spokes and spirals fill a disc
        share = min(1, np.minimum(scan.bands * sampling.coverage, 1).mean() / whole) or 1
        present, radius = sampling.radii(samples)
        parts = {
            f"Acceleration {1 / share:.1f}": True,
            f"{scan.bands} bands": scan.bands > 1,
            f"{len(samples)} coil{'s' * (len(samples) > 1)}": True,
            f"noise about {sample_noise(samples[:, present], radius) / (peak or 1):.2%} of the peak": peak,
            "corrected for off-resonance": scan.field_map is not None,
        }
        return ", ".join(part for part, applies in parts.items() if applies) + "."

    def _causes(self, has_maps: bool) -> list[str]:
        o, scan = self.options, self.scan
        is_off_grid, coils, bands = scan.trajectory is not None, scan.kspace.shape[1], scan.bands
        causes = {
            f"{option('band_shift')} or its sign is wrong, or the reference is another scan's": bands > 1,
            "the field map has the wrong sign, or is not this scan's": scan.field_map is not None,
            "the given maps do not belong to this scan, or their axes are in another order": has_maps,
            f"too few {option('virtual_coils')}": o.virtual_coils,
            f"too large a {option('weight')}, or too few {option('phases')}": o.weight or o.adapt or o.phases,
            "the model was trained on other data (try the default)": not self.model.recipe.pilot,
            "the axes were misread, or k-space is off centre (see loa-tf inspect)": True,
            "the mask claims points that were not measured": not is_off_grid,
            "the trajectory is not this scan's, or lacks its gradient delays": is_off_grid,
            f"the object is wider than the field of view (see {option('shape')})": is_off_grid,
            f"off-resonance (see {option('field_map')})": is_off_grid and scan.field_map is None,
            f"motion, or several slices excited at once (see {option('multiband')})": coils > 1,
        }
        return [cause for cause, applies in causes.items() if applies]
