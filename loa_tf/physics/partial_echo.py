"""The unmeasured end of the readouts of a 3-D scan, which is filled before the scan is cut into slices.

Where an image's phase is smooth, one side of k-space tells the other. Projections onto the images with that
phase, and onto the measured samples, find it (POCS; Haacke, Lindskog and Lin, 1991).
"""

import numpy as np

from loa_tf.physics.fourier import fft2c, ifft2c

ROUNDS = 8
NOTE = "The unmeasured part of its partial echo was filled from the other side of k-space."


def fill_echo(kspace: np.ndarray, measured: np.ndarray) -> np.ndarray | None:
    """Fill slices (X, C, H, W) in place, of whose transform along X only the points `measured` (X,) are.

    The result is scaled by how well samples that were held out are predicted, so that noise and a rough phase
    add nothing. Returns `measured`, or None if the echo is whole.
    """
    frequencies = np.fft.ifftshift(np.arange(len(kspace)) - len(kspace) // 2)
    present = frequencies[np.fft.ifftshift(measured)]
    ends = -present.min(initial=0), present.max(initial=0)
    if abs(ends[0] - ends[1]) <= 1 or min(ends) < 4:
        return None
    outwards, reach = frequencies * np.sign(ends[1] - ends[0]), min(ends)  # the gap is at the negative end
    held = (outwards >= -reach) & (outwards <= reach // 8 - reach)
    strongest = max(kspace.swapaxes(0, 1), key=lambda coil: np.abs(coil).max())
    truth = np.fft.fft(strongest, axis=0)[held].astype(complex)
    guess = _missing(strongest, outwards, reach - held.sum())[held].astype(complex)
    trust = np.clip(np.vdot(guess, truth).real / (np.vdot(guess, guess).real or 1), 0, 1) ** 2
    for coil in kspace.swapaxes(0, 1):
        coil += trust * np.fft.ifft(_missing(coil, outwards, reach), axis=0)
    return measured


def _missing(coil: np.ndarray, outwards: np.ndarray, reach: int) -> np.ndarray:
    """What those of one coil's frequencies `outwards` that lie beyond `-reach` should be, on its lines."""
    gap = (outwards < -reach)[:, None, None]
    known = np.fft.fft(ifft2c(coil), axis=0) * ~gap
    window = np.cos(np.pi / 2 * (outwards / (reach + 1)).clip(-1, 1), dtype=np.float32) ** 2
    phase = np.exp(1j * np.angle(np.fft.ifft(known * window[:, None, None], axis=0)))
    missing = np.zeros_like(known)
    for _ in range(ROUNDS):
        image = (np.fft.ifft(known + missing, axis=0) * phase.conj()).real * phase
        missing = np.fft.fft(image, axis=0) * gap
    return fft2c(missing) * coil.any(axis=0)
