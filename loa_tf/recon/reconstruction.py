"""From a scan or a series, as arrays, to an image."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.encodings import encoded
from loa_tf.files.sampling import checked_maps
from loa_tf.files.series import checked_frames, checked_volume, is_series
from loa_tf.models.base import Trained
from loa_tf.models.tasks import Task
from loa_tf.physics.masks import mask_family
from loa_tf.physics.noise import noise_deviation
from loa_tf.physics.scan import Scan
from loa_tf.recon.combine import Combiner
from loa_tf.recon.holdout import fit_weight
from loa_tf.recon.methods import DEFAULT_MODEL, runnable
from loa_tf.recon.pipeline import reconstruct_scans
from loa_tf.recon.results import Reconstruction
from loa_tf.recon.weights import chosen_weight, strongest
from loa_tf.settings.options import Options

if TYPE_CHECKING:
    from loa_tf.network.base import Network


def reconstruct(
    kspace: np.ndarray | Scan | Sequence[Scan],
    mask: np.ndarray | str | None = None,
    model: Trained | str | Path = DEFAULT_MODEL,
    maps: np.ndarray | None = None,
    phases: int | None = None,
    tolerance: float | None = None,
    adapt: bool = False,
    weight: float | None = None,
    *,
    trajectory: np.ndarray | str | Path | None = None,
    shape: Sequence[int] | None = None,
    multiband: np.ndarray | Scan | None = None,
    band_shift: float | None = None,
    field_map: np.ndarray | str | Path | None = None,
    times: np.ndarray | str | Path | None = None,
    method: str = "learned",
    fast: bool = False,
    keep_samples: bool | None = None,
    virtual_coils: int | None = None,
    three_d: bool = False,
    separately: bool = False,
    spokes: int | None = None,
    correct: bool = True,
    even_brightness: bool = False,
    return_maps: bool = False,
    error_map: bool = False,
    backend: str = "auto",
    progress: bool = False,
) -> Reconstruction:
    """Reconstruct an image from undersampled k-space. It warns if the image does not explain the data.

    Args:
        kspace: Centred and orthonormal, in any units: (H, W), (slices, H, W), (slices, coils, H, W), or a
            `Scan` from `read_kspace`. A series is (frames, slices, coils, H, W), or a list of scans.
        mask: The measured points, as an array (H, W) or (slices, H, W), a file or a spec. For a series
            it is (H, W) or (frames, H, W). The default is the scan's own, else where k-space is not zero.
        model: A shipped model's name, a `.keras` file, a run folder, or a loaded model.
        maps: Coil maps (coils, H, W), or one such for each slice, or the `maps` of an earlier result. The
            default is to estimate them.
        phases: Run this many phases. By default `general` stops when the image has settled, and the paper's
            network runs its trained phases.
        tolerance: Run until the energy's gradient is this share of its first value, or to `phases`.
        adapt: Fit the task weight to this scan, by holding out some of its samples.
        weight: The task weight, above 0 and at most 1. More is smoother. `general` usually has 0.25.
        trajectory: The points (readouts, samples, 2) of a radial or spiral scan, in cycles per field of
            view, or their file. `kspace` is then (coils, readouts, samples), perhaps with slices first.
            A series has frames before those, and may have points (frames, readouts, samples, 2).
        shape: The image's (H, W) for a `trajectory`. The default is the least that holds it.
        multiband: The single-band k-space (bands, coils, H, W), or its centre, if `kspace` (1, coils, H, W)
            is the sum of these slices. With S sums, sum s holds slices s, s + S, s + 2S and so on.
        band_shift: Band b lies b · `band_shift` · W pixels further along the last axis in the sum. The
            default is 0.
        field_map: The off-resonance (H, W) or (slices, H, W), in Hz. A sample carries
            exp(−2πi · field_map · time).
        times: Each sample's seconds, which broadcast to the last two axes of `kspace`. The default is the
            scan's own, from a raw file.
        method: "learned" for the model, or a classical image: "zero-filled", "grappa", "sense" or "tv".
        fast: Stop sooner, for a slightly worse image.
        keep_samples: Put the measured samples back, so that only the missing ones are estimated. That is the
            default, except with the paper's network. Without them the image is also denoised.
        virtual_coils: Compress the coils to this many. The default is 16, and no compression with the
            paper's network.
        three_d: Apply the prior across the slices too. For a 3-D scan whose voxels are roughly cubes.
        separately: Solve each frame of a series alone. They still share their coil maps.
        spokes: Cut a radial or spiral scan into a series, with this many readouts in each frame.
        correct: Mend the faults that the samples reveal, such as spikes and gradient delays.
        even_brightness: Divide out the coils' shading, as each slice's image shows it. All frames and the
            error map get the same factors. Slow changes of the tissue itself are flattened too.
        return_maps: Also return the coil maps.
        error_map: Also estimate how far each pixel's magnitude is from that of the fully sampled scan, and
            warn if too little was measured.
        backend: "fused", "keras" or "auto", for a model that is given by name or path.
        progress: Show a bar on standard error, if there are several slices.

    Returns:
        The complex `image` in the units of the k-space, the `trace`, each slice's `weights`, `notes` in
        words, and the `maps`. The image of a series is (frames, slices, H, W), and keeps the phase between
        its frames. `error_map` has the image's shape and units, and is a root mean square. `expected_psnr`
        follows from it, for each slice, inside the object. `made_by` names the version and the model.
    """
    options = Options(**{name: value for name, value in locals().items() if hasattr(Options, name)})
    ready = runnable(model, method, backend)
    given = (kspace, mask, trajectory, shape)
    scans = checked_frames(*given) if is_series(kspace) else [checked_volume(*given)]
    result = reconstruct_scans(encoded(scans, multiband, band_shift, field_map, times), maps, ready, options)
    if spokes or is_series(kspace):
        return result
    is_plane = not isinstance(kspace, Scan) and np.asarray(kspace).ndim <= (2 if trajectory is None else 3)
    first = (0, 0) if is_plane and result.image.shape[1] == 1 else 0
    if result.error_map is not None and result.expected_psnr is not None:
        result = replace(result, error_map=result.error_map[first], expected_psnr=result.expected_psnr[0])
    return replace(result, image=result.image[first], weights=result.weights[0])


def coil_maps(kspace: np.ndarray | Scan, mask: np.ndarray | str | None = None) -> np.ndarray:
    """Estimate coil maps, as `reconstruct` does and as its `maps` and `operators.Coils` take them.

    `kspace` and `mask` are those of `reconstruct`, from several coils. The maps are (slices, sets, coils, H,
    W), with Σ|S|² = 1. There is a second set if the object folds over, and it is zero outside the fold.
    """
    maps = reconstruct(kspace, mask, method="zero-filled", return_maps=True).maps
    if maps is None:
        raise InputError("coil maps need several coils; give one slice as (1, coils, H, W)")
    return maps


def adapt_to_scan(
    model: Network | str | Path,
    kspace: np.ndarray | Scan,
    mask: np.ndarray | str | None = None,
    maps: np.ndarray | None = None,
    name: str = "scan",
) -> Network:
    """A copy of a model with a task `name`, whose weight is fitted to one undersampled scan alone.

    `kspace`, `mask` and `maps` are those of `reconstruct`.
    """
    from loa_tf.network.storage import as_network

    network = as_network(model)
    started, ready = time.perf_counter(), network.snapshot()
    scan = checked_volume(kspace, mask, None, None)
    given = Combiner([scan], None if maps is None else checked_maps(maps, scan), np.ones(1)).given
    sample = strongest(ready, scan, given)
    m = sample[len(sample) // 2]
    weight, points = fit_weight(ready, sample, chosen_weight(ready, m)[0]), m.samplings[0].mask
    task = Task(
        name, mask_family(points), float(points.mean()), noise_deviation(m.y[0], points), m.y.shape[1]
    )
    adapted = network.with_task(task, weight)
    record = {"weight": weight, "seconds": time.perf_counter() - started, "slices": len(sample)}
    adapted.card.setdefault("adaptations", {})[name] = record | {"method": "held-out k-space"}
    return adapted
