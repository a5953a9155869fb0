"""Fit T2* and a field map to a multi-echo scan that is five times faster, beside those of the full scan."""

import numpy as np
from matplotlib.figure import Figure
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

import loa_tf

SPACING = 0.004  # between the echoes, in seconds
times = SPACING * np.arange(1, 9)[:, None, None, None]

density = resize(shepp_logan_phantom(), (96, 96)) ** 0.5
y, x = np.mgrid[-1:1:96j, -1:1:96j]
t2star, field = 0.08 - 0.06 * density, 40 * x * y + 60 * np.exp(-8 * (x**2 + (y + 0.6) ** 2))  # s and Hz
echoes = density * np.exp(times * (2j * np.pi * field - 1 / t2star))  # (frames, slices, H, W)
full = loa_tf.simulate(echoes, "cartesian:100", coils=4, phase=True, noise=0.005)


def fit(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """T2* in ms and the field in Hz, from the factor that best leads from each echo to the next."""
    factor = (series[1:] * series[:-1].conj()).sum(0) / (abs(series[:-1]) ** 2).sum(0)
    return -1000 * SPACING / np.log(abs(factor)), np.angle(factor) / (2 * np.pi * SPACING)


masks = loa_tf.draw_mask("cartesian:20", density.shape, frames=len(echoes))  # other lines for each echo
fits = {
    "full": fit(loa_tf.reconstruct(full).image[:, 0]),
    "faster": fit(loa_tf.reconstruct(full, masks).image[:, 0]),
}

inside, figure = density > 0.3, Figure(figsize=(6.5, 5.5), layout="constrained")
print("scan        median T2* in ms; median distance from the full scan's T2* in ms, and field in Hz")
for axes, (name, maps) in zip(figure.subplots(2, 2).T, fits.items(), strict=True):
    distances = (np.median(abs(ours - true)[inside]) for ours, true in zip(maps, fits["full"], strict=True))
    print(f"{name:11}", *(f"{value:6.2f}" for value in (np.median(maps[0][inside]), *distances)))
    for ax, values, label, limits in zip(
        axes, maps, ("T2*, ms", "field, Hz"), ((0, 80), (-30, 70)), strict=True
    ):
        figure.colorbar(ax.imshow(np.where(inside, values, np.nan), clim=limits))
        ax.set(title=f"{name}: {label}", xticks=[], yticks=[])
figure.savefig("t2star.png")
