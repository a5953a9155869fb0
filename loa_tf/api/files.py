"""From a scan's file to an image's file, with all of its echoes, frames and repetitions."""

import sys
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf._support.files import check_output
from loa_tf.api.scans import ScanFile
from loa_tf.files import Image, check_apart, check_writable, joined_exam, write_image, write_maps, write_phase
from loa_tf.models.base import Model, Trained
from loa_tf.recon.methods import DEFAULT_MODEL, DIRECT, runnable
from loa_tf.recon.pipeline import reconstruct_scans
from loa_tf.reporting import convergence
from loa_tf.settings.options import Options

BESIDE = ("mask", "maps", "trajectory", "sequence", "multiband", "field_map", "times")  # other inputs
READING = (*BESIDE, "seed", "axes", "variable", "volume", "corner", "guess", "shape", "correct", "band_shift")
# Those that name other outputs, each with what it holds if that is an array.
FURTHER = {"phase": "phase", "error_map": "image", "save_maps": "maps", "trace": None, "plot": None}


def reconstruct_file(
    source: str | Path,
    output: str | Path,
    *,
    model: Trained | str | Path = DEFAULT_MODEL,
    method: str = "learned",
    backend: str = "auto",
    magnitude: bool = False,
    crop: bool = False,
    phase: str | Path | None = None,
    error_map: str | Path | None = None,
    save_maps: str | Path | None = None,
    trace: str | Path | None = None,
    plot: str | Path | None = None,
    like: str | Path | None = None,
    description: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **options: Any,
) -> tuple[str, ...]:
    """Reconstruct the scan in a file and write its image, as `loa-tf reconstruct` does.

    Several echoes, frames or repetitions are solved together, and keep their relative phase and scale.

    Args:
        source: A file of k-space, in any format that is read.
        output: The image's file. Its extension chooses the format.
        model: As for `reconstruct`.
        method: As for `reconstruct`.
        backend: As for `reconstruct`.
        magnitude: Write real numbers, even to a format that can keep the phase.
        crop: Cut the image to the field of view in a raw file's header.
        phase: A file for the phase in radians, in any format.
        error_map: A file for each pixel's expected error, in the image's shape and units.
        save_maps: A file for the coil maps, which `maps` can read again.
        trace: A CSV file for the record of each slice's phases.
        plot: A PNG, PDF or SVG file for a plot of that record.
        like: A DICOM file or folder from the scanner, whose patient and study a DICOM output joins.
        description: The name of a DICOM output's series.
        overwrite: Replace files that exist. An input is never replaced.
        progress: Say on standard error how the file was read, and show a bar.
        **options: Those of `read_kspace` and of `reconstruct`. Here `mask` is a spec or a file, drawn with
            `seed`, and `maps`, `multiband`, `field_map` and `times` are files.

    Returns:
        Sentences that say how the file was read, unless `progress` has said so, and what was done.
    """
    reading = {name: options.pop(name) for name in READING if name in options}
    options |= {"return_maps": bool(save_maps), "correct": reading.get("correct", True)}
    options["tells_weight"] = bool(trace or plot or options.get("weight") or options.get("adapt"))
    how = Options(method=method, progress=progress, error_map=bool(error_map), **options)
    further = dict(zip(FURTHER, (phase, error_map, save_maps, trace, plot), strict=True))
    _check_outputs([source, model, like, *map(reading.get, BESIDE)], output, further, overwrite)
    ready = loaded(model, method, backend, progress)
    scans = ScanFile(source, **reading)
    first = scans.volumes.first
    exam = joined_exam(first.geometry.exam, [output, phase, error_map], like, description)
    if progress:
        print(*first.notes, sep="\n", file=sys.stderr)
    if save_maps and first.kspace.shape[1] == 1:
        raise InputError(f"{source}: it has one coil, so there are no coil maps to save")

    try:
        result = reconstruct_scans(scans, scans.maps, ready, how)
    except InputError as error:
        if str(error).startswith(str(source)):
            raise
        raise InputError(f"{source}: {error}") from error

    def placed(frames: np.ndarray, **tags: object) -> list[Image]:
        geometries = (replace(geometry, exam={**exam, **tags}) for geometry in result.geometries)
        images = [Image(*frame) for frame in zip(frames, geometries, strict=True)]
        return [image.cropped() for image in images] if crop else images

    write_image(output, placed(np.abs(result.image) if magnitude else result.image), overwrite=overwrite)
    if phase:
        write_phase(phase, placed(result.image), overwrite=overwrite)
    if error_map and result.error_map is not None:
        name, number = f"Error map of {description or 'loa-tf'}", exam.get("SeriesNumber", 1) + 50
        tags = {"SeriesDescription": name, "SeriesNumber": number}
        write_image(error_map, placed(result.error_map, **tags), overwrite=overwrite)
    if save_maps and result.maps is not None:
        write_maps(save_maps, result.maps, result.geometries[0], overwrite=overwrite)
    if trace:
        convergence.write_trace(trace, result.trace, overwrite)
    if plot:
        convergence.plot_trace(plot, result.trace, overwrite)
    notes = (*(() if progress else first.notes), *(note for note in result.notes if note not in first.notes))
    if method in DIRECT:
        return notes
    return (*notes, f"Made by {result.made_by}.", *[convergence.summary(result.trace)] * bool(trace or plot))


def loaded(model: Trained | str | Path, method: str, backend: str, progress: bool) -> Model:
    """`runnable`, with a word on a model from demo data."""
    ready = runnable(model, method, backend)
    if progress and isinstance(model, str | Path) and ready.card.get("demo"):
        print(f"{model} was trained on demo data, not on real scans.", file=sys.stderr)
    return ready


def _check_outputs(
    inputs: list[object], output: str | Path, further: dict[str, Any], overwrite: bool
) -> None:
    """Refuse before the work what would be refused after it."""
    given = {name: path for name, path in further.items() if path}
    for name, path in given.items():
        if not isinstance(path, str | PathLike):
            raise InputError(f"{option(name)} takes the name of a file here, not {path!r}")
    check_apart(inputs, [output, *given.values()])
    check_writable(output, overwrite)
    for name, path in given.items():
        if content := FURTHER[name]:
            check_writable(path, overwrite, content)
        else:
            check_output(path, overwrite)
    if (plot := given.get("plot")) and Path(plot).suffix.lower() not in convergence.PLOT_SUFFIXES:
        raise InputError(f"{plot}: the name of a plot must end in {', '.join(convergence.PLOT_SUFFIXES)}")
