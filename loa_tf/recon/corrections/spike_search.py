"""The search for the spikes of one slice.

A sample is suspect if it surprises far more than its neighbours do. Suspects are fitted and taken out, which
sharpens every prediction and may uncover others. In the end a suspect counts as a spike only if it explains
several times the greatest surprise that is left about it.
"""

from itertools import compress, zip_longest
from typing import NamedTuple

import numpy as np

from loa_tf.physics.coils.mixing import root_sum_of_squares
from loa_tf.physics.fourier import filtered
from loa_tf.recon.corrections.spike_shapes import Line, run, sinc
from loa_tf.recon.corrections.surprise import neighbours, surprise

CROWD = 15  # a sample's level is the surprise that this many of its neighbours reach
SUSPECT, LIKELY = 2.8, 5.0  # times its level: before a spike is taken out, and after
CERTAIN = 3.5  # times the greatest surprise among its neighbours, in the end
PRICE = 3.0  # a further term of a spike's shape must gain the square of this many levels
HARMLESS = 0.01  # a spike that adds less than this share to the noise's energy is left alone
FAINTEST = 1e-3  # as is one with less than this share of the samples' norm
CENTRE, NO_RUNS = 1.5, 5.0  # radii within which the signal cannot be told from a spike, and from a run
HILL, STEEPEST = 2.0, 20.0  # a true peak's nearest neighbours over the farther ones, and itself over those
RAY_WIDTH, ON_RAY, STREAK = 0.6, 12, 3.0  # a spike has this many times the surprise of the nearest on its ray
ROUNDS, MOST = 10, 256  # of the search, and of spikes

Site = tuple[int, int]


class Samples(NamedTuple):
    y: np.ndarray  # (C, H, W), and zero where it was not measured
    points: np.ndarray  # (H, W): each sample's place in k-space, as a complex number
    measured: np.ndarray
    judged: np.ndarray  # those that can be judged by their neighbours
    on_grid: bool


class Spike(NamedTuple):
    site: Site  # of its peak
    line: tuple  # the index of its row or column in an array (..., H, W)
    samples: np.ndarray  # (C, the line's length)
    evidence: float  # the surprise that it explains, for each term of its shape

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.samples))

    def surprise(self, like: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Its own part of Qy."""
        alone = np.zeros_like(like)
        alone[self.line] = self.samples
        return filtered(alone, weights)


def less(y: np.ndarray, spikes: list[Spike]) -> np.ndarray:
    y = y.copy()
    for spike in spikes:
        y[spike.line] -= spike.samples
    return y


def search(samples: Samples) -> list[Spike]:
    y, points, measured, judged, on_grid = samples
    spikes: list[Spike] = []
    untried, clean, moved = judged & (np.abs(points) > CENTRE), y, 0.0
    for _ in range(ROUNDS):
        residual, weights = surprise(clean, on_grid)
        left = root_sum_of_squares(residual)
        noise = np.median(left[measured]) * measured.sum() / measured.size**0.5  # gaps amplify a spike
        least = max(HARMLESS**0.5 * noise, FAINTEST * np.linalg.norm(clean))
        likely, certain = _sifted([s for s in spikes if s.size > least], samples, clean, left)
        new = _suspects(left, measured, untried & (left > least))[: MOST - len(likely)]
        if not new and (moved < least or not likely):
            break

        sites, spikes = [spike.site for spike in likely] + new, []
        for site, level, old in zip_longest(sites, _levels(neighbours(left, measured, sites)), likely):
            if old:
                residual += old.surprise(y, weights)
            elif np.linalg.norm(residual[:, *site]) < left[site] / 2:
                continue  # it only bordered on a larger one
            untried[site] = False
            spikes.append(_fitted(samples, residual, weights, site, (PRICE * level) ** 2))
            residual -= spikes[-1].surprise(y, weights)
        before, clean = clean, less(y, spikes)
        moved = float(np.linalg.norm(clean - before))
    return certain


def _suspects(left: np.ndarray, measured: np.ndarray, eligible: np.ndarray) -> list[Site]:
    """The places where the surprise that is `left` has a peak that stands out, highest first."""
    sites, padded = np.argwhere(eligible), np.pad(left * measured, 2)
    around = padded[tuple(sites.T[..., None] + np.indices((5, 5)).reshape(2, 1, -1))]
    sites = sites[around.argmax(1) == around.shape[1] // 2]
    heights, levels = left[tuple(sites.T)], _levels(neighbours(left, measured, sites))
    suspect = (levels >= 0) & (heights > SUSPECT * levels)
    return list(map(tuple, sites[suspect][np.argsort(-heights[suspect])].tolist()))


def _fitted(samples: Samples, residual: np.ndarray, weights: np.ndarray, site: Site, price: float) -> Spike:
    """On the grid, the readouts may be the rows or the columns."""
    fits = []
    for axis, index in enumerate([np.s_[..., site[1]], np.s_[..., site[0], :]]):
        if weights.shape[axis] > 1:
            free = samples.judged[index] & (np.abs(samples.points[index]) > NO_RUNS)
            line = Line(residual[index], weights.mean(1 - axis), samples.measured[index], free)
            fits += [(run(line, site[axis], price), index), (sinc(line, site[axis]), index)]
    fit, index = max(fits, key=lambda pair: pair[0].gain - price * pair[0].terms)
    return Spike(site, index, fit.samples, (fit.gain / fit.terms) ** 0.5)


def _sifted(
    spikes: list[Spike], samples: Samples, clean: np.ndarray, left: np.ndarray
) -> tuple[list[Spike], list[Spike]]:
    """The likely ones, and the certain ones."""
    if not spikes:
        return [], []
    sites, evidence = [spike.site for spike in spikes], np.array([spike.evidence for spike in spikes])
    rivals, surprises = neighbours(left, samples.measured, sites), left.copy()
    surprises[*np.transpose(sites)] = evidence
    likely = (evidence > LIKELY * _levels(rivals)) & ~_are_signal(spikes, clean, samples.measured)
    likely[likely] = [
        spike.evidence > STREAK * _on_its_ray(spike.site, samples, surprises)
        for spike in compress(spikes, likely)
    ]
    certain = likely & (evidence > CERTAIN * rivals.max(1))
    return list(compress(spikes, likely)), list(compress(spikes, certain))


def _are_signal(spikes: list[Spike], clean: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Tags or a steep phase give the signal peaks away from the centre.

    Unlike a spike, such a peak has flanks, or most of it is still there once the "spike" is taken out.
    """
    sites, sizes = [spike.site for spike in spikes], np.array([spike.size for spike in spikes])
    signal = root_sum_of_squares(clean)
    own, about = signal[*np.transpose(sites)], neighbours(signal, measured, sites)
    near, far = np.median(about[:, :8], axis=1), np.median(about[:, 24:], axis=1)
    has_flanks = (about.argmax(1) < 8) & (near > HILL * far) & (sizes < STEEPEST * near)
    return has_flanks | (own > HILL * near) & (sizes < HILL * own)


def _on_its_ray(site: Site, samples: Samples, surprises: np.ndarray) -> float:
    """The surprise on the line through `site` and the centre, at about its radius on either side.

    A straight edge makes a streak along such a line, and stripes make a twin across the centre. One large
    surprise elsewhere on it does not count, since it may be another spike.
    """
    point = samples.points[site]
    turned = samples.points * (point.conjugate() / abs(point))
    on_ray = samples.measured & (np.abs(turned.imag) < RAY_WIDTH) & (np.abs(samples.points - point) > CENTRE)
    nearest = np.argsort(np.abs(np.abs(turned.real[on_ray]) - abs(point)))[:ON_RAY]
    sizes, is_twin = surprises[on_ray][nearest], np.abs(samples.points[on_ray][nearest] + point) < CENTRE
    return float(max(np.sort(np.append(sizes, [0, 0]))[-2], sizes[is_twin].max(initial=0)))


def _levels(surprises: np.ndarray) -> np.ndarray:
    return np.sort(surprises)[:, -CROWD]
