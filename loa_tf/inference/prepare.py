"""One slice of a real scan, prepared for the data term ½‖P F S x − y‖²."""

from dataclasses import dataclass

import numpy as np

from loa_tf.physics.coils.espirit import espirit
from loa_tf.physics.fourier import fft2c
from loa_tf.physics.noise import estimate_noise

FAINT = 1e-4  # given maps count as zero where they are this much weaker than at their strongest


@dataclass(frozen=True, eq=False)
class Measurement:
    """k-space with white noise and maps with Σ|S|² ≤ 1, which is what a model's step sizes are made for.

    Its unknown is x (sets, H, W), one image for each set of maps.
    """

    kspace: np.ndarray  # (C, H, W)
    mask: np.ndarray  # (H, W)
    maps: np.ndarray | None = None  # (sets, C, H, W)
    gain: np.ndarray | float = 1.0  # takes x back to the scan's own units

    @property
    def coils(self) -> int:
        return len(self.kspace)

    @property
    def sets(self) -> int:
        """Two if the object is wider than the field of view, else one."""
        return 1 if self.maps is None else len(self.maps)

    def noise(self) -> float:
        """The noise level by which a task weight is chosen."""
        return float(estimate_noise(self.kspace[None], self.mask, self.maps)[0])

    def predict(self, x: np.ndarray) -> np.ndarray:
        """F S x: all of the k-space that x implies."""
        return fft2c(x if self.maps is None else (self.maps * x[:, None]).sum(axis=0))

    def image(self, x: np.ndarray) -> np.ndarray:
        """The picture (H, W) in the scan's units. Two sets add in squares, and keep the first one's phase."""
        x = x * self.gain
        return x[0] if len(x) == 1 else np.hypot(*np.abs(x)) * np.exp(1j * np.angle(x[0]))

    def as_one_set(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """k-space, mask and maps of an equal problem with one set of maps.

        Two sets are laid side by side in a field twice as wide, of which every other column of k-space is
        measured: that folds them onto each other. With √2 on the maps, the operator is the same as before.
        """
        if self.maps is None or self.sets == 1:
            return self.kspace, self.mask, None if self.maps is None else self.maps[0]
        width = self.mask.shape[1]
        kspace, mask = (np.zeros((*a.shape[:-1], 2 * width), a.dtype) for a in (self.kspace, self.mask))
        kspace[..., width % 2 :: 2], mask[..., width % 2 :: 2] = self.kspace, self.mask
        return kspace, mask, np.roll(np.concatenate(self.maps, axis=-1), -(width // 2), axis=-1) * 2**0.5

    def from_one_set(self, solution: np.ndarray) -> np.ndarray:
        """x (sets, H, W), from a solution of `as_one_set`."""
        if self.sets == 1:
            return solution[None]
        return np.stack(np.hsplit(np.roll(solution, self.mask.shape[1] // 2, axis=-1), 2))


def prepare(
    kspace: np.ndarray,
    mask: np.ndarray,
    maps: np.ndarray | None = None,
    whitener: np.ndarray | None = None,
    calibration: np.ndarray | None = None,
) -> Measurement:
    """Whiten a slice (C, H, W), and normalise its `maps`, or estimate them from `calibration` or itself."""
    kspace = kspace * mask
    if maps is None and len(kspace) == 1:
        return Measurement(kspace, mask)

    def whitened(coils: np.ndarray) -> np.ndarray:
        return coils if whitener is None else np.tensordot(whitener, coils, 1)

    kspace = whitened(kspace)
    if maps is not None:
        maps = whitened(maps)
        strength = np.hypot.reduce(np.abs(maps))
        gain = np.divide(1, strength, out=np.zeros_like(strength), where=strength > FAINT * strength.max())
        return Measurement(kspace, mask, (maps * gain)[None], gain)
    if calibration is not None and calibration.any():
        sets = espirit(whitened(calibration), np.abs(calibration).sum(axis=0) > 0)
    else:
        sets = espirit(kspace, mask)
    coloured = sets if whitener is None else np.einsum("cd,sdhw->schw", np.linalg.inv(whitener), sets)
    return Measurement(kspace, mask, sets, np.linalg.norm(coloured, axis=1))
