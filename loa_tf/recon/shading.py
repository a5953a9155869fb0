"""The coils' shading, estimated from the image alone, so that it can be divided out.

Two pixels that are near each other mostly show the same tissue, and then their ratio is the shading's. So a
smooth field is fitted to the logarithms of such ratios, robustly, since the other pairs lie across an edge.
"""

import numpy as np

from loa_tf.physics.fourier import blur_response, filtered

SIDE, DEGREE = 64, 4  # of the grid that is looked at, and of the field as a polynomial along each axis
DISTANCES = (1, 2, 4, 8)  # between the pixels of a pair, on that grid
# In each round, the logarithm of a ratio that counts a quarter.
EDGES = (0.4, 0.2, 0.1, 0.1, 0.05, 0.05, 0.05)
STIFFNESS = 3e-4  # the cost of the field's squared size, for each pair
FAINT = 0.06  # of the bright tissue: what is darker is air


def even_gains(image: np.ndarray) -> np.ndarray:
    """The factors (H, W) that even out a magnitude image. Their geometric mean over the object is 1."""
    step = max(1, round(max(image.shape) / SIDE))
    blurred = filtered(image / np.complex64(image.max() or 1), blur_response(image.shape, step / 3))
    small = blurred.real[::step, ::step]
    inside = small > max(FAINT * np.percentile(small, 99), 2 * np.percentile(small, 10))
    rows, columns = (np.polynomial.legendre.legvander(np.linspace(-1, 1, n), DEGREE) for n in image.shape)
    terms = np.einsum("hi,wj->hwij", rows[::step], columns[::step]).reshape(*small.shape, -1)
    both = np.dstack([terms, np.log(small, out=np.full(small.shape, np.nan), where=inside)])
    steps = [(a[n:] - a[:-n]).reshape(-1, a.shape[2]) for n in DISTANCES for a in (both, both.swapaxes(0, 1))]
    pairs = np.vstack([each[np.isfinite(each[:, -1])] for each in steps])
    if not len(pairs):
        return np.ones(image.shape, np.float32)
    a, ratios, factors = pairs[:, :-1], pairs[:, -1], np.zeros(terms.shape[2])
    for edge in EDGES:
        weights = (1 + ((ratios - a @ factors) / edge) ** 2) ** -2
        normal = (a.T * weights) @ a + STIFFNESS * weights.sum() * np.eye(len(factors))
        factors = np.linalg.solve(normal, a.T @ (weights * ratios))
    field, seen = rows @ factors.reshape(DEGREE + 1, -1) @ columns.T, terms[inside] @ factors
    return np.exp(seen.mean() - field.clip(seen.min(), seen.max())).astype(np.float32)
