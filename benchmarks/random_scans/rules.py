"""A draw, and the rules by which its default reconstruction is judged."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from loa_tf import InputError, reconstruct
from loa_tf.physics.scan import Scan
from loa_tf.reporting.metrics import object_of

INVISIBLE = 48.0  # dB, above which no difference can be seen
LEEWAY, HOPE = 0.3, 3.0  # dB
PATCH_BLUR, LEAST_PATCH, PATCH_TO_PLAIN = 3, 0.03, 1.25
RISE_KEPT = 0.9

RULES = f"""\b
behind     the PSNR is {LEEWAY} dB below the plain image's
patch      the error, blurred by {PATCH_BLUR} pixels, is somewhere above {LEAST_PATCH:.0%} of the bright
           tissue and {PATCH_TO_PLAIN} times the plain image's, so that it passes for anatomy
hopeful    the error map expects {HOPE:g} dB more than the image has
harmed     a correction costs {LEEWAY} dB
unmended   a spike costs 1 dB, or late gradients 1.5 dB
flattened  a bolus keeps less than {RISE_KEPT:.0%} of the rise that it has in the plain image
refused    the scan is refused
"""


class Fault(NamedTuple):
    scan: Scan  # the draw's own, with a spike or late gradients
    allowed: float  # the dB that it may cost


@dataclass(frozen=True, eq=False)
class Draw:
    """A scan, its truth, and the plain image that a user would have had without us."""

    what: str
    scan: Scan | list[Scan]
    truth: np.ndarray  # magnitudes (slices or frames, H, W)
    plain: Callable[["Draw"], np.ndarray]
    options: dict[str, Any] = field(default_factory=dict)  # those that describe the scan
    fault: Fault | None = None
    vessel: np.ndarray | None = None  # the pixels (H, W) that a bolus passes

    def image(self, scan: Scan | None = None, **options: Any) -> np.ndarray:
        result = reconstruct(scan or self.scan, **self.options, **options)
        return np.abs(result.image).reshape(self.truth.shape)

    def psnr(self, image: np.ndarray) -> float:
        """Inside the object, as a mean over the slices or frames."""
        errors = np.mean((image - self.truth)[:, object_of(self.truth.mean(0))] ** 2, 1) + 1e-30
        return min(INVISIBLE, float(np.mean(10 * np.log10(self.truth.max((1, 2)) ** 2 / errors))))

    def patch(self, image: np.ndarray) -> float:
        blurred = gaussian_filter(image - self.truth, PATCH_BLUR, axes=(1, 2))[
            :, object_of(self.truth.mean(0))
        ]
        return float(np.abs(blurred).max() / np.percentile(self.truth, 99))


class Verdict(NamedTuple):
    broken: dict[str, str]  # each rule that is, with its figures
    lead: float  # in dB over the plain image
    picture: np.ndarray | None  # the truth, our image and the plain one, and their errors fivefold


def judge(draw: Draw) -> Verdict:
    try:
        result = reconstruct(draw.scan, **draw.options, error_map=True)
    except InputError as error:
        return Verdict({"refused": str(error)}, np.nan, None)
    image, plain = np.abs(result.image).reshape(draw.truth.shape), draw.plain(draw)
    ours, theirs, broken = draw.psnr(image), draw.psnr(plain), {}
    if ours < theirs - LEEWAY:
        broken["behind"] = f"{ours:.1f} dB, the plain image {theirs:.1f}"
    if draw.patch(image) > max(LEAST_PATCH, PATCH_TO_PLAIN * draw.patch(plain)):
        broken["patch"] = f"{draw.patch(image):.1%}, the plain image {draw.patch(plain):.1%}"
    if (expected := min(INVISIBLE, np.mean(np.asarray(result.expected_psnr)))) > ours + HOPE:
        broken["hopeful"] = f"expects {expected:.1f} dB, has {ours:.1f}"
    if ours < (untouched := draw.psnr(draw.image(correct=False))) - LEEWAY:
        broken["harmed"] = f"{ours:.1f} dB, uncorrected {untouched:.1f}"
    if draw.fault and (mended := draw.psnr(draw.image(draw.fault.scan))) < ours - draw.fault.allowed:
        broken["unmended"] = f"{mended:.1f} dB with the fault, {ours:.1f} without"
    if draw.vessel is not None:
        true, kept, rival = (
            x[:, draw.vessel].mean(1) - x[0, draw.vessel].mean() for x in (draw.truth, image, plain)
        )
        if kept[top := true.argmax()] < RISE_KEPT * min(true[top], rival[top]):
            broken["flattened"] = f"keeps {kept[top] / true[top]:.0%} of the rise"
    worst = np.abs(image - draw.truth).sum((1, 2)).argmax()
    truth, *images = (x[worst] for x in (draw.truth, image, plain))
    picture = np.hstack([truth, *images, *(5 * np.abs(x - truth) for x in images)]) / np.percentile(
        truth, 99.7
    )
    return Verdict(broken, ours - theirs, picture)
