"""The images from which the pilot starts, and takes their first slow phase.

Mostly they are Aᴴy. If the centre of k-space has gaps, Aᴴy has smooth copies of the object, which spoil that
phase and which no prior sees. A start has only to be free of them, since it does not enter the energy.
"""

import numpy as np

from loa_tf.physics.coils.centre import LEAST_CENTRE, Centre
from loa_tf.physics.fourier import blur_response, deconvolution, filtered
from loa_tf.physics.operators.coils import Coils
from loa_tf.physics.operators.stack import Stack
from loa_tf.recon.measurement import Measurement
from loa_tf.settings.recipe import PilotConstants
from loa_tf.solver.linear import conjugate_gradients
from loa_tf.solver.protocols import inner


def first_images(m: Measurement, c: PilotConstants) -> np.ndarray | None:
    """x (frames, 1, H, W), if there is a better one than Aᴴy."""
    measured = np.any([sampling.mask for sampling in m.samplings], axis=0)
    outline = m.coils.outline if Centre.width_of(measured) < LEAST_CENTRE else None
    if outline is None and len(m.y) == 1:
        return None
    coils, x = Coils(m.coils.maps[:1]), m.zero_filled()
    a = Stack([sampling @ coils for sampling in m.samplings], [1] * len(x))
    return (_filled_from_all(a, x, c) if outline is None else _in_the_outline(a, x, outline, c))[:, None]


def _in_the_outline(a: Stack, x: np.ndarray, outline: np.ndarray, c: PilotConstants) -> np.ndarray:
    """The calibration's image, times the smooth field that fits best: another contrast, and another phase."""
    response = blur_response(outline.shape, c.field_blur * np.array(outline.shape))

    def image(field: np.ndarray) -> np.ndarray:
        return outline * filtered(field.copy(), response)

    def back(x: np.ndarray) -> np.ndarray:
        return filtered(outline * x, response)

    return image(conjugate_gradients(lambda field: back(a.gram(image(field))), back(x), c.field_steps))


def _filled_from_all(a: Stack, x: np.ndarray, c: PilotConstants) -> np.ndarray:
    """If the frames are alike, what each lacks comes from one image that roughly fits them all."""
    still = deconvolution(a.spectrum().sum(0) + 0.1)(x.sum(0, keepdims=True))
    lacking = x - a.gram(np.broadcast_to(still, x.shape))
    return still + lacking if inner(lacking, lacking) < c.still * inner(x, x) else x
