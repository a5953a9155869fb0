"""A short first run, so that nothing is left to tune.

It has a small, fixed prior and a wide ε, and gives a rough image from which the real run starts. That image
has the slow phase. What it leaves unexplained has the noise's level, and its correlation between the coils.
"""

from dataclasses import replace

import numpy as np

from loa_tf.models.base import Model
from loa_tf.physics.coils.mixing import mixed, whitening
from loa_tf.physics.scan import Scan
from loa_tf.priors.ridges.plain import plain_prior
from loa_tf.recon.calibrate import calibrate
from loa_tf.recon.joint import Joint
from loa_tf.recon.measurement import Measurement
from loa_tf.recon.phase import with_realness, with_slow_phase
from loa_tf.recon.start import first_images
from loa_tf.settings.recipe import PilotConstants
from loa_tf.solver.problem import Stop


def pilot(model: Model, m: Measurement) -> Measurement:
    """The slice with its noise, its slow phase and a start."""
    c, series, (frames, coils) = model.recipe.pilot, model.recipe.series, m.y.shape[:2]
    if c is None:
        return m if m.coils.spread is None else replace(m, noise=max(m.floor(), model.recipe.unpiloted))

    def rough(m: Measurement, scale: float, phases: int | None) -> tuple[Measurement, np.ndarray]:
        joint = Joint(for_pilots(model), [replace(m, noise=scale)])
        x = np.stack(joint.parts(joint.solve(model.weights.unit, Stop(phases)).image))
        return with_slow_phase(replace(m, start=x), x[:, 0], model.recipe), x

    m = replace(m, start=first_images(m, c))
    x = m.zero_filled()[:, None] if m.start is None else m.start
    m, floor = with_slow_phase(m, x[:, 0], model.recipe), m.floor()
    if not m.y.any():
        return replace(m, noise=c.narrowest)
    if frames > 1:
        for scale in series.pilot_scales:
            m, x = rough(m, max(floor, scale * median_to_peak(x[:, 0], c)), c.phases)
        # Outer k-space tells the noise, but only the residual tells the detail that no prior predicts.
        m = _whitened(m, x, c) if coils > 1 else replace(m, noise=series.lone_share**2 * floor)
        noise = (series.alike_scale if m.is_sampled_alike else series.scale) * (m.noise * m.floor()) ** 0.5
    elif coils == 1:  # there is no second coil to tell noise from detail
        m, x = rough(m, scale := max(floor, c.scale), c.lone_phases)
        noise = narrowed(scale, m.residuals(x), x, c)
    else:
        m, x = rough(m, scale := max(2 * floor, c.scale), c.phases)
        found = _whitened(m, x, c)
        if found.noise < c.most_narrowing * scale:  # as beside a bright spot: that is the pilot's own blur
            scale = max(found.noise, c.narrowest * median_to_peak(x[:, 0], c))
            found = _whitened(*rough(m, scale, 3 * c.phases), c)
        # Where little is measured, coils mostly lose detail. Where much is, they mostly amplify the noise.
        covered = np.minimum(m.samplings[0].coverage, 1).mean()
        m, noise = found, found.noise * float(np.clip(np.sqrt(covered / c.balanced), *c.widening))
    if m.coils.spread is not None and np.abs(x[:, 1:]).max() < c.idle * noise:
        coils_alone = replace(m.coils, maps=m.coils.maps[:1], spread=m.coils.spread[:1])
        m = replace(m, coils=coils_alone, start=np.asarray(m.start)[:, :1])
    noise = max(noise, c.settled * c.narrowest * median_to_peak(x[:, 0], c))
    return with_realness(replace(m, noise=noise), model.recipe.phase)


def prepared(model: Model, scan: Scan, index: int = 0, given: np.ndarray | None = None) -> Measurement:
    """One slice as far as the pipeline takes it before the solver, for those that solve it many times."""
    return pilot(
        model, Measurement.of([scan], index, calibrate([scan], index, given, model.recipe), model.dtype)
    )


def for_pilots(model: Model) -> Model:
    """A fixed prior is quicker than the model's own, and no training changes what it leaves of the noise."""
    return replace(model, prior=plain_prior(model.dtype), recipe=replace(model.recipe, uncentred_weight=1.0))


def narrowed(scale: float, residuals: np.ndarray, x: np.ndarray, c: PilotConstants) -> float:
    """With one coil, sharp edges pass for noise in k-space. The prior keeps edges, and removes only noise.

    So a pilot that leaves less behind than noise of its scale would had too wide a scale. Real texture is
    smoothed away too, and more of it at a wide scale, which is why the scale falls faster than the residual.
    """
    left = _size(residuals) / scale
    return scale * float(np.clip((left / c.lone_residual) ** 3, c.most_narrowing * median_to_peak(x, c), 1))


def median_to_peak(x: np.ndarray, c: PilotConstants) -> float:
    """The median brightness of x over a typical share of its peak, up to 1.

    Each pixel counts by the root of its size, so that neither the background nor a bright spot decides.
    """
    sizes = np.sort(np.abs(x[..., ::2, ::2]), axis=None)
    total = np.cumsum(np.sqrt(sizes), dtype=float)
    median = sizes[np.searchsorted(total, total[-1] / 2)]
    return min(1.0, float(median / (c.typical * sizes[-1]))) if median else 1.0


def _whitened(m: Measurement, x: np.ndarray, c: PilotConstants) -> Measurement:
    """With coils in which the residual of the pilot's x is white, and with its size as the noise."""
    left = m.residuals(x)
    white = whitening(left, c.shrinkage)
    noise = _size(white @ left)  # a median would follow a filter's faded edge

    coils, factors = m.coils.remixed(white)
    start = x * factors[: x.shape[1]]
    gain = float(np.abs(x).max() / np.abs(start).max()) if start.any() else 1.0  # the peak stays near 1
    return replace(m, y=mixed(white, m.y), coils=coils, start=start, noise=noise).scaled(gain)


def _size(samples: np.ndarray) -> float:
    """Their root mean square."""
    return float(np.linalg.norm(samples)) / max(samples.size, 1) ** 0.5
