"""The ordinary causes of a peak in k-space. A spike counts only by what it explains beyond them.

Tags and grids multiply the object by waves, and each wave puts a copy of the centre of k-space elsewhere,
with a twin on the other side. A straight edge makes a streak along a ray from the centre, and
an object that fills its field makes one along the row and the column of each peak.
"""

import numpy as np

from loa_tf.recon.corrections.surprise import Samples, Site

COPY_REACH = 5  # samples from its peak, within which a copy is fitted
COPY_SEARCH = (np.arange(-4, 5) / 2, np.arange(-2, 3) / 8)  # for its place, in turn
STREAK_WIDTH, STREAK_SAMPLES, TWIN_RADIUS = 0.6, 8, 1.5


def copy_gain(
    samples: Samples, clean: np.ndarray, residual: np.ndarray, weights: np.ndarray, site: Site
) -> float:
    """By how much a copy of the centre of `clean` (C, H, W), put near `site`, can lower yᴴQy.

    `residual` is Qy. Off the grid both the copy and its centre are pieces of the site's own readout.
    """
    spans = [np.arange(-COPY_REACH, COPY_REACH + 1) if n > 1 else np.zeros(1, int) for n in weights.shape]

    def about(middle: Site) -> tuple:
        return ..., (middle[0] + spans[0][:, None]) % clean.shape[1], (middle[1] + spans[1]) % clean.shape[2]

    centre, measured = clean[about(samples.origin(site))], samples.measured[about(site)]
    seen, places = residual[about(site)][:, measured], np.argwhere(measured).T
    gram = np.fft.ifft2(weights)[
        *(places[..., None] - places[:, None]) % np.reshape(weights.shape, (2, 1, 1))
    ]
    best = np.zeros(2)
    for shifts in COPY_SEARCH:
        tried = [at + shifts if len(span) > 1 else np.zeros(1) for at, span in zip(best, spans, strict=True)]
        down, across = (
            np.sinc(span[:, None] - span - shift[:, None, None]).astype(np.complex64)
            for span, shift in zip(spans, tried, strict=True)
        )
        copies = np.einsum("aij,cjk,blk->abcil", down, centre, across, optimize=True)[..., measured]
        weighted = (copies.reshape(-1, len(gram)) @ gram.T.astype(np.complex64)).reshape(copies.shape)
        norms = np.sum(copies.conj() * weighted, (2, 3)).real
        gains = np.abs(np.tensordot(copies.conj(), seen)) ** 2 / np.maximum(norms, 1e-30)
        row, column = np.unravel_index(gains.argmax(), gains.shape)
        best = np.array([tried[0][row], tried[1][column]])
    return float(gains.max())


def streak(samples: Samples, surprises: np.ndarray, site: Site) -> float:
    """The surprise at the twin of `site`, or beside it on its ray, its row or its column.

    One large surprise on such a line does not count, since it may be another spike.
    """
    others = samples.measured & (np.abs(samples.points - samples.points[site]) > TWIN_RADIUS)
    point, points, sizes = samples.points[site], samples.points[others], surprises[others]
    distances = np.minimum(np.abs(points - point), np.abs(points + point))
    found = [sizes[np.abs(points + point) < TWIN_RADIUS].max(initial=0)]
    for direction in (point / abs(point), 1, 1j):
        on_line = np.abs(((points - point) / direction).imag) < STREAK_WIDTH
        nearest = sizes[on_line][np.argsort(distances[on_line])[:STREAK_SAMPLES]]
        found.append(np.sort(np.append(nearest, [0, 0]))[-2])
    return float(max(found))
