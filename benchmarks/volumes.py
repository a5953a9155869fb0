"""What the third direction gains on a volume, and the memory that a large scan takes.

    python -m benchmarks.volumes gain VOLUME.nii.gz [--slices N] [--model MODEL] [--pictures DIR]
    python -m benchmarks.volumes memory [--phases N]

VOLUME is a magnitude image with cubic voxels. Its phase, coils, noise and sampling are simulated.
"""

import sys
import tempfile
from pathlib import Path

import click
import numpy as np
from tabulate import tabulate

from benchmarks.measure import apart, run_command
from loa_tf import draw_mask, read_image, reconstruct
from loa_tf.physics.fourier import fft2c
from loa_tf.recon.methods import DEFAULT_MODEL

SCANS = ((1, "poisson:25", 0.01), (8, "poisson:12", 0.02))  # coils, mask, noise
LARGE = (256, 256, 128), 16  # the readout first, and the coils


def simulated(volume: np.ndarray, mask: np.ndarray, coils: int, noise: float) -> np.ndarray:
    """k-space (slices, C, H, W) of a volume with a peak of 1. Its phase and coils are smooth in 3-D."""
    rng = np.random.default_rng(0)
    y, x = np.meshgrid(*(np.linspace(-1, 1, n, dtype="f4") for n in mask.shape), indexing="ij")
    turns = np.arange(coils, dtype="f4")[:, None, None]
    around, along = 1.6 * np.exp(2j * np.pi * turns / coils), 0.5 * (-1) ** turns  # two rings of loops
    kspace = np.empty((len(volume), coils, *mask.shape), np.complex64)
    for n, z in enumerate(np.linspace(-1, 1, len(volume)).tolist()):
        offset = x + 1j * y - around
        maps = offset / (np.abs(offset) ** 2 + (z - along) ** 2) ** 1.5 if coils > 1 else np.ones((1, 1, 1))
        image = volume[n] * np.exp(1j * (np.cos(2 * x + z) + y * z + 1.5 * y * y + 2 * z))
        unit_noise = rng.standard_normal((*kspace.shape[1:], 2), np.float32).view(np.complex64)[..., 0]
        kspace[n] = mask * (fft2c(image * maps / np.linalg.norm(maps, axis=0)) + noise / 2**0.5 * unit_noise)
    return kspace


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("path", type=click.Path(exists=True))
@click.option("--slices", type=int, help="Only so many central slices.")
@click.option("--model", default=DEFAULT_MODEL, show_default=True)
@click.option("--pictures", type=click.Path(path_type=Path), help="A folder for a cut across the slices.")
def gain(path: str, slices: int | None, model: str, pictures: Path | None) -> None:
    """PSNR inside the object, slice by slice and in 3-D, from the same k-space."""
    volume = np.abs(read_image(path).data)
    volume = volume[tuple(slice(max(at.min() - 4, 0), at.max() + 5) for at in np.nonzero(volume))]
    volume = volume[max(len(volume) - (slices or len(volume)), 0) // 2 :][:slices] / volume.max()
    rows = []
    for coils, spec, noise in SCANS:
        kspace = simulated(volume, draw_mask(spec, volume.shape[1:]), coils, noise)
        images = {
            "zero-filled": reconstruct(kspace, method="zero-filled").image,
            "slices": reconstruct(kspace, model=model).image,
            "3-D": reconstruct(kspace, model=model, three_d=True).image,
        }
        errors = {name: (np.abs(image) - volume)[volume > 0] for name, image in images.items()}
        scores = {name: -10 * np.log10(np.mean(error**2)) for name, error in errors.items()}
        rows.append(
            {"coils": coils, "mask": spec, "noise": noise, **scores, "gain": scores["3-D"] - scores["slices"]}
        )
        if pictures:
            draw(pictures / f"{len(rows)}.png", [*images.values(), volume])
    click.echo(f"{'x'.join(map(str, volume.shape))} voxels\n{tabulate(rows, 'keys', 'github', '.2f')}")


@main.command()
@click.option("--phases", default=8, show_default=True, help="Memory stops growing after 7.")
def memory(phases: int) -> None:
    """The peak memory of the whole command, on a BART file of 3-D k-space."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kspace.cfl")
        apart(write_large, path)  # a child's peak would start from ours
        size = path.stat().st_size
        command = [sys.executable, "-c", "from loa_tf.cli import main; main()", "reconstruct", str(path)]
        command += ["--phases", str(phases), "--force", "-o", f"{folder}/image.nii"]
        for options in ([], ["--3d"]):
            peak = run_command([*command, *options])
            click.echo(f"{size / 1e9:.2f} GB of k-space, {''.join(options) or 'slices'}: {peak / 1e9:.2f} GB")


def write_large(path: Path) -> None:
    shape, coils = LARGE
    radius = np.sqrt(
        sum(np.square(np.meshgrid(*(np.linspace(-1, 1, n, dtype="f4") for n in shape), indexing="ij")))
    )
    kspace = simulated(
        0.5 * (radius < 0.9) + 0.5 * (radius < 0.4), draw_mask("poisson:15", shape[1:]), coils, 0.01
    )
    write_for_bart(path, kspace)


def write_for_bart(path: Path, kspace: np.ndarray) -> None:
    """Slices (S, C, H, W) as 3-D k-space. They are transformed in place."""
    slices, coils, *shape = kspace.shape
    for coil in kspace.swapaxes(0, 1):
        coil[...] = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(coil, 0), axis=0, norm="ortho"), 0)
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, (slices, *shape, coils)))}\n")
    np.ascontiguousarray(kspace.transpose(1, 3, 2, 0)).tofile(path)


def draw(path: Path, volumes: list[np.ndarray]) -> None:
    """The middle cut across the slices of each volume, above five times its error."""
    from matplotlib.image import imsave

    cuts = np.abs([volume[:, volume.shape[1] // 2] for volume in volumes])
    path.parent.mkdir(parents=True, exist_ok=True)
    picture = np.vstack([np.hstack(list(part)) for part in (cuts, 5 * np.abs(cuts - cuts[-1]))])
    imsave(path, np.kron(picture, np.ones((2, 2))), vmin=0, vmax=cuts[-1].max(), cmap="gray")


if __name__ == "__main__":
    main()
