"""Frames of one slice under one energy.

Two short pilots come first. They have a wide ε and a cheaper prior. Each gives better slow phases and coil
maps, and what the second leaves unexplained tells of the noise.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from loa_tf.models.base import Model
from loa_tf.models.tuning import NARROWEST_SCALE, SHRINKAGE, evenness
from loa_tf.physics.coils.mixing import mixed, root_sum_of_squares, whitening
from loa_tf.physics.coils.refinement import refined
from loa_tf.physics.fourier import deconvolution
from loa_tf.physics.measurement import Measurement, normalised_maps
from loa_tf.physics.operators.cartesian import cartesian
from loa_tf.physics.operators.coils import Coils
from loa_tf.physics.operators.frames import Frames
from loa_tf.priors.series import SeriesPrior, principal_components
from loa_tf.recon.series.phases import slow_phases
from loa_tf.recon.uncertainty.posterior import Draws, walk
from loa_tf.settings.config import RidgeConfig
from loa_tf.settings.series import SeriesConfig
from loa_tf.solver.algorithm import Constants, Step
from loa_tf.solver.problem import Problem, Stop
from loa_tf.solver.quasi_newton import QuasiNewton
from loa_tf.solver.record import Solution, finish

PILOT_PHASES, PILOT_COMPONENTS = 30, 2
PILOT_FALL, FALL, SPAN = 0.02, 0.001, 4  # a run ends when so many phases take less than this off the energy
PHASES = 80  # the most of the real run
TOLERANCE = 0.005  # as in `RidgeConfig`
MEMORY, DAMPING = 2, 0.01  # of the quasi-Newton rule and of its preconditioner
SECOND_SET = 0.3  # the strength of its maps in a pilot; at 1 it would soak up the aliasing
STILL = 0.1  # the most of Aᴴy's energy that one image for all frames may leave, to serve as the start
SAMPLED_FRAMES = 4  # from which the noise is estimated
COLOURED = 2.5  # the condition of a whitener that is more than the pilot's own errors would give


@dataclass(frozen=True)
class Settling:
    """ε starts at the problem's scale. If it `shrinks`, it does so once, when the frames first settle."""

    config: RidgeConfig
    phases: int
    shrinks: bool

    def __call__(self, problem: Problem, pixels: int, phases: int) -> tuple[float, Constants]:
        c, settled = self.config, TOLERANCE * math.sqrt(pixels)
        floor = problem.noise * c.gamma**self.shrinks
        return problem.noise, Constants(
            c.a, c.rho, c.gamma, 2 * settled / c.gamma, 0.0, True, floor, settled * floor
        )


@dataclass(frozen=True, eq=False)
class Steps:
    """Quasi-Newton steps, whose preconditioner takes the prior's Hessian for a multiple of the identity."""

    coverage: np.ndarray  # the spectrum of AᴴA
    flatness: float
    trained: int = 0

    def begin(self, energy: Any) -> QuasiNewton:
        curvature = energy.weight * float(energy.prior.spectrum((16, 16)).max())
        inverse = deconvolution(self.coverage + np.float32(self.flatness * curvature + DAMPING))
        return QuasiNewton(inverse, 1 / (energy.operator.norm_bound**2 + curvature), MEMORY)


def _solved(model: Model, problem: Problem, weight: float, fall: float) -> Solution:
    """Run until a few phases lower the energy by less than this share of it.

    Noise keeps the energy high, so a noisy scan stops soon, and a clean one goes on to where it is right.
    """

    def steps() -> Iterator[Step]:
        energies = []
        for step in model.descend(problem, weight):
            yield step
            energies.append(step.point.phi)
            if (
                len(energies) > SPAN
                and energies[-1 - SPAN] < (1 + model.preparation.laxity * fall) * energies[-1]
            ):
                return

    return finish(steps(), problem)


class Joint:
    """Frames that share their `maps` and `unmix`, with their zero-filled peak at 1, and the best x so far."""

    def __init__(self, model: Model, frames: Sequence[Measurement], config: SeriesConfig) -> None:
        assert frames[0].maps is not None and frames[0].unmix is not None
        self.model, self.config, self.maps = model, config, frames[0].maps
        self.transforms: list[Any] = [getattr(m, "sampling", None) or cartesian(m.mask, None) for m in frames]
        problem = Problem(self._operator(), np.stack([m.kspace for m in frames])).normalised(model.dtype)
        self.y, self.unmix = problem.y, frames[0].unmix * problem.unit
        self._frames = [replace(m, kspace=y) for m, y in zip(frames, self.y, strict=True)]
        self.some = np.unique(np.linspace(0, len(frames) - 1, SAMPLED_FRAMES).round().astype(int)).tolist()
        self.coverage = self._coverage()
        self.noise, self.x = self._floor(), self._start()

    def solve(self, weight: float, stop: Stop, fixed_maps: bool) -> Solution:
        """The frames' x (frames, sets, H, W) under the maps of `frames()`, and the one trace."""
        c, (count, coils) = self.config, self.y.shape[:2]
        strengths = np.array([1, SECOND_SET], np.float32)[: len(self.maps), None, None, None]
        self.x *= strengths**2
        for grid, scale in enumerate((c.first_scale, c.second_scale)):
            pilot = self._model(PILOT_COMPONENTS, (grid,), PILOT_PHASES)
            self.x = (
                strengths
                * _solved(pilot, self._problem(scale, strengths), pilot.weights.unit, PILOT_FALL).image
            )
            if coils > 1 and self.x.any():
                self._learn(fixed_maps, of_noise=grid == 1)

        # With one coil, sharp edges pass for noise in k-space, so ε goes on below what that suggests.
        model = self._model(count, (0, 1), PHASES, shrinks=coils == 1)
        problem = self._problem(NARROWEST_SCALE)
        x, trace = model.solve(problem, weight, stop) if any(stop) else _solved(model, problem, weight, FALL)
        self._minimum = model, problem, weight, x, trace
        return Solution(x.swapaxes(0, 1), trace)

    def draws(self) -> list[Draws]:
        """Each frame's, from the posterior about what `solve` found."""
        model, problem, weight, x, trace = self._minimum
        draws = walk(model.energy(problem, weight), problem.noise, x, trace.branch.size)
        return draws._replace(kinds=("series",)).parted(lambda x: list(x.swapaxes(0, 1)))

    def frames(self) -> list[Measurement]:
        """As they are now."""
        pairs = zip(self._frames, self.y, strict=True)
        return [replace(m, kspace=y, maps=self.maps, unmix=self.unmix, scale=self.noise) for m, y in pairs]

    def _operator(self, strengths: np.ndarray | int = 1) -> Frames:
        return Frames(self.transforms, Coils(strengths * self.maps))

    def _model(self, components: int, grids: tuple[int, ...], phases: int, shrinks: bool = False) -> Model:
        phase = slow_phases(self.x, self.config)
        rows = principal_components(self.x * phase.conj(), components) if components < len(self.y) else None
        steps = Steps(self.coverage, self.config.flatness)
        prior = SeriesPrior(self.model.prior, self.config, phase, rows, grids)
        return replace(
            self.model, prior=prior, steps=steps, schedule=Settling(self.model.config, phases, shrinks)
        )

    def _problem(self, least_scale: float, strengths: np.ndarray | int = 1) -> Problem:
        scale = max(self.config.scale * self.noise, least_scale * evenness(self.x[0, :, ::2, ::2]))
        return Problem(self._operator(strengths), self.y, scale, self.x / strengths, ("frames", "coils"))

    def _learn(self, fixed_maps: bool, of_noise: bool) -> None:
        """From what x leaves unexplained: better maps, and perhaps the noise's correlation and level."""
        a, maps = self._operator(), self.maps
        residual = self.y - a.forward(self.x)
        if not fixed_maps:
            misfit = a.each(lambda n: self.transforms[n].adjoint(residual[n]), axis=0)
            maps = refined(maps, self.x.swapaxes(0, 1), misfit)
        if of_noise:
            left = np.hstack([residual[n][:, self.y[n].any(axis=0)] for n in self.some])
            if np.linalg.cond(white := whitening(left, SHRINKAGE)) > COLOURED:
                gain = np.abs(self.x[0] * root_sum_of_squares(mixed(white, maps[0]))).max()
                white *= np.abs(self.x[0]).max() / gain  # the peak stays near 1
                self.y, self.unmix = mixed(white, self.y), self.unmix @ np.linalg.inv(white)
                maps, left, self.noise = mixed(white, maps), white @ left, self._floor()
            # Outer k-space tells the noise, but only the residual tells the detail that no prior predicts.
            self.noise = (self.noise * float(np.linalg.norm(left)) / max(left.size, 1) ** 0.5) ** 0.5
        self.x, self.maps = self.x * root_sum_of_squares(maps)[:, None], normalised_maps(maps)

    def _floor(self) -> float:
        """What is to be smoothed away: the noise, and some of the finest detail."""
        return float(np.median([replace(self._frames[n], kspace=self.y[n]).floor().scale for n in self.some]))

    def _coverage(self) -> np.ndarray:
        """The spectrum of AᴴA. Along whole lines it has length 1."""
        spectrum = self._operator().spectrum()
        for axis in (-2, -1):
            if all((t.coverage == t.coverage.take([0], axis)).all() for t in self.transforms):
                spectrum = spectrum.mean(axis, keepdims=True)
        return spectrum

    def _start(self) -> np.ndarray:
        """Aᴴy. If the frames are alike, what each lacks comes from one image that roughly fits them all."""
        a = self._operator()
        x = a.adjoint(self.y)
        inverse = deconvolution(self.coverage.sum(1, keepdims=True) + 0.1)
        still = np.broadcast_to(inverse(x.sum(1, keepdims=True)), x.shape)
        lacking = x - a.gram(still)
        return still + lacking if np.vdot(lacking, lacking).real < STILL * np.vdot(x, x).real else x
