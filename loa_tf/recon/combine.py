"""From a solved block to pictures: the measured samples go back, and the coils are combined."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from loa_tf.physics.coils.mixing import combine_coils, mixed, normalised_maps
from loa_tf.physics.coils.model import CoilModel
from loa_tf.physics.phase import unit
from loa_tf.physics.scan import Scan
from loa_tf.recon.blocks import Block
from loa_tf.recon.diagnostics.misfit import Misfit, is_folded, slice_misfit
from loa_tf.recon.joint import Joint
from loa_tf.recon.measurement import Measurement
from loa_tf.recon.uncertainty.pixels import SliceError, error_terms
from loa_tf.recon.uncertainty.posterior import walk
from loa_tf.settings.options import Options
from loa_tf.solver.record import Solution
from loa_tf.solver.trace import Branch, Trace

FREE = 0.01  # the share of the first set's greatest spread above which the second set is free


class Picture(NamedTuple):
    """One frame of one slice."""

    frame: int
    slice: int
    image: np.ndarray
    misfit: Misfit = Misfit(0.0, 0.0)
    error: SliceError | None = None
    maps: np.ndarray | None = None  # (sets, C, H, W), of the first frame, if they were asked for

    def parted(self, slices: Sequence[int]) -> Iterator["Picture"]:
        """Those of the slices that lie in it one below the other."""
        height = len(self.image) // len(slices)
        for n, index in enumerate(slices):
            rows = slice(n * height, (n + 1) * height)
            error = self.error and SliceError(self.error.expected[rows], self.error.lost / len(slices))
            maps = None if self.maps is None else self.maps[..., rows, :]
            yield self._replace(slice=index, image=self.image[rows], error=error, maps=maps)


class Piece(NamedTuple):
    """What a block gives."""

    pictures: list[Picture]
    trace: Trace
    weight: float = 0.0
    origin: str = ""  # of the coil maps
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Combiner:
    frames: Sequence[Scan]
    maps: np.ndarray | None  # the user's, for every slice
    guide: np.ndarray  # (C,): the virtual coil whose phase the pictures have

    def given(self, index: int) -> np.ndarray | None:
        """The user's maps as (sets, C, H, W), without a second set that is empty."""
        if self.maps is None:
            return None
        sets = self.maps[index].reshape(-1, *self.maps.shape[-3:])
        return sets if sets[1:].any() else sets[:1]

    def solved(
        self, block: Block, joint: Joint, solution: Solution, weight: float, options: Options
    ) -> Piece:
        recipe, pictures = joint.model.recipe, []
        places = [(frame, index) for index in block.slices for frame in block.frames]
        draws = None
        if options.error_map:
            energy = joint.model.energy(joint.problem, weight)
            draws = walk(
                energy, joint.problem.noise, solution.image, solution.trace.branch.size, recipe.posterior
            )
        guides = {index: self._own_map(m.coils) for index, m in zip(block.slices, joint.slices, strict=True)}
        for image, ((frame, index), x) in enumerate(zip(places, joint.parts(solution.image), strict=True)):
            if frame not in block.own_frames or index not in block.own_slices:
                continue
            (m, n), given = joint.images[image], self.given(index)
            sampling, samples = m.samplings[n], self.frames[frame].kspace[index] / m.coils.unit
            predicted = m.coils.seen(x * m.y.any())  # an empty slice stays empty, whatever its prior says
            coils = sampling.restored(predicted, samples) if recipe.keeps_samples else predicted
            picture = m.coils.unit * combine_coils(coils, given, guides[index])
            misfit = slice_misfit(m, n, x, predicted, samples, float(solution.trace.residual[0, -1]))
            error = None
            if draws:
                own = [joint.part(each, image) for each in draws]
                error = error_terms(m, n, x, own, samples, given, recipe.posterior).of(picture, recipe.error)
            has_maps = options.return_maps and not frame and len(samples) > 1
            maps = self._for_users(m, x) if has_maps else None
            pictures.append(Picture(frame, index, picture, misfit, error, maps))
        model = joint.slices[0].coils
        origin = "nonlinear inversion and " * model.is_narrow + "ESPIRiT"
        return Piece(pictures, solution.trace, weight, origin * (model.spread is not None))

    def direct(
        self, block: Block, fill: Callable, piloted: Callable[[int], Measurement], options: Options
    ) -> Piece:
        """The pictures of a method that needs no solver. `fill` gives a slice's coil images."""
        pictures, (frame,) = [], block.frames
        for index in block.own_slices:
            coils, maps = fill(self.frames[frame], index), None
            if options.return_maps and not frame and len(coils) > 1:
                m = piloted(index)
                maps = self._for_users(m, np.zeros(1) if m.start is None else m.start[0])
            image = combine_coils(coils, self.given(index), self.guide[:, None, None])
            pictures.append(Picture(frame, index, image, maps=maps))
        no_steps = Trace._make([*np.zeros((4, 1, 1)), np.array([[Branch.START]])])
        return Piece(pictures, no_steps, notes=(fill.__doc__ or "",))

    def _own_map(self, coils: CoilModel) -> np.ndarray:
        """The first set for the scan's own coils. One that was estimated gets the virtual coil's phase."""
        own = mixed(coils.unmix, coils.maps[0])
        return own if coils.spread is None else own * unit(np.tensordot(self.guide.conj(), own, 1)).conj()

    def _for_users(self, m: Measurement, x: np.ndarray) -> np.ndarray:
        """Exact maps (sets, C, H, W), with a second set where it is free, if x (sets, H, W) needs one."""
        coils = m.coils
        second = mixed(coils.unmix, coils.maps[1:])
        if coils.spread is not None:
            second = second[: int(is_folded(m, x))] * (coils.spread[-1] > FREE * coils.spread[0].max())
        return normalised_maps(np.stack([self._own_map(coils), *second]))
