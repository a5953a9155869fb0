"""The search for the spikes of one slice.

A sample is suspect if it surprises far more than its neighbours do. Suspects are fitted and taken out, which
sharpens every prediction and may uncover others. In the end a suspect counts as a spike only if what it
explains beyond the ordinary causes of `spike_rivals.py` is several times any surprise that is left about it.
"""

from itertools import compress, zip_longest
from typing import NamedTuple

import numpy as np

from loa_tf.physics.coils.mixing import root_sum_of_squares
from loa_tf.physics.fourier import filtered
from loa_tf.recon.corrections.spike_rivals import copy_gain, streak
from loa_tf.recon.corrections.spike_shapes import Line, run, sinc
from loa_tf.recon.corrections.surprise import Samples, Site, neighbours, surprise

LEVEL_RANK = 15  # a sample's level is the surprise that this many of its neighbours reach
SUSPECT_TO_LEVEL, LIKELY_TO_LEVEL = 2.8, 5.0  # before a spike is taken out, and after
TERM_TO_LEVEL = 3.0  # what a further term of a spike's shape must explain
SPIKE_TO_RIVAL = 3.5  # over the greatest surprise among its neighbours, and over a streak
LEAST_TO_NOISE, LEAST_TO_SIGNAL = 0.1, 1e-3  # ratios of norms, below which a spike is left alone
CENTRE_RADIUS, RUN_RADIUS = 1.5, 5.0  # within which the signal cannot be told from a spike, and from a run
COPY_SLACK = 0.15  # for a copy's far flanks, which its fit leaves out and that of a long spike does not
MOST_ROUNDS, MOST_SPIKES = 10, 256


class Spike(NamedTuple):
    site: Site  # of its peak
    line: tuple  # the index of its row or column in an array (..., H, W)
    samples: np.ndarray  # (C, the line's length)
    evidence: float  # the surprise that it explains beyond a copy of the centre, for each term of its shape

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
    untried, clean, moved = judged & (np.abs(points) > CENTRE_RADIUS), y, 0.0
    for _ in range(MOST_ROUNDS):
        residual, weights = surprise(clean, on_grid)
        left = root_sum_of_squares(residual)
        noise = np.median(left[measured]) * measured.sum() / measured.size**0.5  # gaps amplify a spike
        least = max(LEAST_TO_NOISE * noise, LEAST_TO_SIGNAL * np.linalg.norm(clean))
        likely, certain = _sifted([s for s in spikes if s.size > least], samples, clean, left)
        eligible = untried & (left > least)
        plain = _suspects(root_sum_of_squares(clean), measured, eligible)  # Q can blur a spike that rings
        new = [*dict.fromkeys(plain + _suspects(left, measured, eligible))][: MOST_SPIKES - len(likely)]
        if not new and (moved < least or not likely):
            break

        sites, spikes = [spike.site for spike in likely] + new, []
        for site, level, old in zip_longest(sites, _levels(neighbours(left, measured, sites)), likely):
            if old:
                residual += old.surprise(y, weights)
            elif np.linalg.norm(residual[:, *site]) < left[site] / 2:
                continue  # it only bordered on a larger one
            untried[site] = False
            if spike := _fitted(samples, clean, residual, weights, site, (TERM_TO_LEVEL * level) ** 2):
                spikes.append(spike)
                residual -= spike.surprise(y, weights)
        before, clean = clean, less(y, spikes)
        moved = float(np.linalg.norm(clean - before))
    return certain


def _suspects(sizes: np.ndarray, measured: np.ndarray, eligible: np.ndarray) -> list[Site]:
    """The places where `sizes` have a peak that stands out, highest first."""
    sites, padded = np.argwhere(eligible), np.pad(sizes * measured, 2)
    around = padded[tuple(sites.T[..., None] + np.indices((5, 5)).reshape(2, 1, -1))]
    sites = sites[around.argmax(1) == around.shape[1] // 2]
    heights, levels = sizes[tuple(sites.T)], _levels(neighbours(sizes, measured, sites))
    suspect = (levels >= 0) & (heights > SUSPECT_TO_LEVEL * levels)
    return list(map(tuple, sites[suspect][np.argsort(-heights[suspect])].tolist()))


def _fitted(
    samples: Samples, clean: np.ndarray, residual: np.ndarray, weights: np.ndarray, site: Site, price: float
) -> Spike | None:
    """On the grid, the readouts may be the rows or the columns."""
    fits = []
    for axis, index in enumerate([np.s_[..., site[1]], np.s_[..., site[0], :]]):
        if weights.shape[axis] > 1:
            is_readout = _is_readout(samples.measured[index])
            free = samples.judged[index] & (np.abs(samples.points[index]) > RUN_RADIUS) & is_readout
            line = Line(residual[index], weights.mean(1 - axis), samples.measured[index], free)
            shapes = [run(line, site[axis], price), *([sinc(line, site[axis])] if is_readout else [])]
            fits += [(fit, axis, index) for fit in shapes]
    fit, axis, index = max(fits, key=lambda each: each[0].gain - price * each[0].terms)
    peak = int(np.linalg.norm(fit.samples, axis=0).argmax())
    site = (site[0], peak) if axis else (peak, site[1])
    if np.linalg.norm(fit.samples[:, peak]) > 2 * np.linalg.norm(samples.y[:, *site]):
        return None  # it was never measured, and would only cancel another
    rival = copy_gain(samples, clean, residual, weights, site) * (1 + COPY_SLACK * (fit.terms > 1))
    return (
        Spike(site, index, fit.samples, ((fit.gain - rival) / fit.terms) ** 0.5) if fit.gain > rival else None
    )


def _is_readout(measured: np.ndarray) -> bool:
    """Whether a line has one long stretch of samples, but for a few that are zero by chance."""
    return bool(measured.mean() > 0.4 and np.trim_zeros(measured).mean() > 0.9)


def _sifted(
    spikes: list[Spike], samples: Samples, clean: np.ndarray, left: np.ndarray
) -> tuple[list[Spike], list[Spike]]:
    """The likely ones, and the certain ones.

    A steep phase moves the signal's own peak, so no spike lies amid more signal than the centre does.
    """
    if not spikes:
        return [], []
    sites, evidence = [spike.site for spike in spikes], np.array([spike.evidence for spike in spikes])
    nearby, surprises, signal = (
        neighbours(left, samples.measured, sites),
        left.copy(),
        root_sum_of_squares(clean),
    )
    surprises[*np.transpose(sites)] = evidence
    here, at_centre = (
        np.median(neighbours(signal, samples.measured, places)[:, :8], axis=1)
        for places in (sites, [samples.origin(site) for site in sites])
    )
    likely = (evidence > LIKELY_TO_LEVEL * _levels(nearby)) & (here < at_centre)
    likely[likely] = [
        spike.evidence > SPIKE_TO_RIVAL * streak(samples, surprises, spike.site)
        for spike in compress(spikes, likely)
    ]
    certain = likely & (evidence > SPIKE_TO_RIVAL * nearby.max(1))
    return list(compress(spikes, likely)), list(compress(spikes, certain))


def _levels(surprises: np.ndarray) -> np.ndarray:
    return np.sort(surprises)[:, -LEVEL_RANK]
