"""What is scanned: the user's k-space or images, or else generated phantoms, and simulated coils."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click
import numpy as np

from loa_tf import InputError
from loa_tf.datasets.phantoms import CONTRASTS, beating_phantom, phantom
from loa_tf.datasets.subjects import find_scans, read_subject
from loa_tf.physics.acquisition import smooth_phase
from loa_tf.physics.coils.mixing import root_sum_of_squares
from loa_tf.physics.fourier import fft2c, ifft2c

Rng = np.random.Generator

NOISE = (0.002, 0.02)  # the least and the most, as shares of the image's peak
MOST_SLICES = 12  # that are kept of a file


@dataclass(frozen=True)
class Sources:
    """By their files' names."""

    measured: dict[str, np.ndarray] = field(default_factory=dict)  # k-space (slices, coils, H, W)
    stacks: dict[str, np.ndarray] = field(default_factory=dict)  # magnitudes (slices, H, W)

    @classmethod
    def read(cls, paths: Sequence[Path]) -> "Sources":
        """Every fully sampled scan and image in these files and folders."""
        sources = cls()
        for name, path in (find_scans(paths, []) if paths else {}).items():
            try:
                subject = read_subject(path, lambda scan: scan)
            except InputError as error:
                click.echo(f"Passed over {error}", err=True)
                continue
            slices = subject.strong[max(0, len(subject.strong) - MOST_SLICES) // 2 :][:MOST_SLICES]
            sources.stacks[name] = subject.truth[0, slices]
            if not subject.is_simulated:
                sources.measured[name] = subject.frames[0].kspace[slices]
        return sources

    def anatomy(self, rng: Rng, side: int, slices: int = 1) -> tuple[str, np.ndarray]:
        """Adjacent slices with a peak of 1 and sides of at most `side`. They may fill their field."""
        zoom = choice(rng, [1, 1, 1, 1.5])
        if stacks := {name: stack for name, stack in self.stacks.items() if len(stack) >= slices}:
            stack = stacks[name := choice(rng, stacks)]
            stack = stack[rng.integers(len(stack) - slices + 1) :][:slices]
        elif (name := choice(rng, [*CONTRASTS, *["heart"] * (slices == 1)])) == "heart":
            stack = beating_phantom((2 * side, 2 * side), 1)[0]
        else:
            stack = phantom((2 * side, 2 * side), slices, name, int(rng.integers(2**31)))
        stack = np.abs(ifft2c(coarse(fft2c(middle(stack, 1 / zoom)), side)))
        return name + " that fills its field" * (zoom > 1), stack / stack.max()

    def kspace(self, rng: Rng, side: int, coils: Sequence[int]) -> tuple[str, np.ndarray]:
        """One slice (C, H, W): as often as not a measured one, with at least the fewest of `coils`."""
        real = [name for name, kspace in self.measured.items() if kspace.shape[1] >= min(coils)]
        if real and rng.random() < 0.5:
            kspace = coarse(choice(rng, self.measured[name := choice(rng, real)]), side).astype(complex)
            return f"{name} as measured", kspace / root_sum_of_squares(ifft2c(kspace)).max()
        name, images = self.anatomy(rng, side)
        return name, noisy(rng, fft2c(received(rng, images, choice(rng, coils))))[0]


def choice(rng: Rng, options: Any) -> Any:
    return [*options][rng.integers(len(options))]


def middle(array: np.ndarray, share: float) -> np.ndarray:
    """This share of the last two axes, about index `n // 2`."""
    height, width = array.shape[-2:]
    rows, columns = round(share * height), round(share * width)
    return array[..., height // 2 - rows // 2 :, width // 2 - columns // 2 :][..., :rows, :columns]


def coarse(kspace: np.ndarray, side: int) -> np.ndarray:
    return middle(kspace, min(1, side / max(kspace.shape[-2:])))


def received(rng: Rng, images: np.ndarray, coils: int, depth: float = 0.0) -> np.ndarray:
    """The coil images (N, C, H, W) of `images`, which span `depth` of the field, with a smooth phase.

    The coils are dipoles that face the middle from a cylinder about the main field. They shade the image.
    """
    shape, turns = images.shape[-2:], np.arange(coils) * np.pi * (3 - 5**0.5) + rng.uniform(0, 7)
    axes = np.linspace(-depth, depth, len(images)), *(np.linspace(-1, 1, n) for n in shape)
    z, y, x = np.meshgrid(*axes, indexing="ij", sparse=True)
    outwards, heights = (
        np.exp(1j * turns)[:, None, None, None],
        np.linspace(-0.6, 0.6, coils)[:, None, None, None],
    )
    across, along = x + 1j * y - rng.uniform(1.4, 1.8) * outwards, z - heights
    squares = np.abs(across) ** 2 + along**2 + 4 / coils  # a loop's size softens its dipole
    fields = (3 * (across * outwards.conj()).real * across - squares * outwards).conj() / squares**2.5
    maps = fields / np.linalg.norm(fields, axis=0) ** 0.6 if coils > 1 else np.ones(fields.shape)
    seen = (maps * images * smooth_phase(shape, rng)).swapaxes(0, 1)
    return seen / root_sum_of_squares(seen).max()


def noisy(rng: Rng, samples: np.ndarray) -> np.ndarray:
    deviation = np.exp(rng.uniform(*np.log(NOISE))) / 2**0.5
    return samples + rng.normal(0, deviation, (*samples.shape, 2)).view(complex)[..., 0]
