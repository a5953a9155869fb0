"""From a folder of scans to a folder of images, with one start-up."""

import sys
import warnings
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from loa_tf._support.errors import InputError
from loa_tf.api.files import loaded, reconstruct_file
from loa_tf.files import is_scan_file
from loa_tf.files.registry import FORMATS, format_of, sibling
from loa_tf.files.writing import WRITTEN
from loa_tf.inference.methods import DEFAULT_MODEL
from loa_tf.models.base import Trained

FOR_RAW_FILES = ".nii.gz"  # no scanner's format is written


@dataclass(frozen=True)
class Batch:
    """What became of a folder's scans."""

    written: list[Path] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)  # images that were there already
    failed: dict[Path, str] = field(default_factory=dict)  # each scan with the cause


def reconstruct_folder(
    source: str | Path,
    output: str | Path,
    *,
    suffix: str | None = None,
    model: Trained | str | Path = DEFAULT_MODEL,
    overwrite: bool = False,
    progress: bool = False,
    **options: Any,
) -> Batch:
    """Reconstruct every scan directly in a folder. A bad file does not stop the others.

    Args:
        source: The folder of scans.
        output: The folder of images. Each takes the name of its scan.
        suffix: The images' extension, such as ".nii.gz". The default is each scan's own, and NIfTI for a
            Siemens or Philips file.
        model: As for `reconstruct`.
        overwrite: Reconstruct again the scans whose image exists. By default they are skipped.
        progress: Name each file on standard error, with the cause if it fails.
        **options: Those of `reconstruct_file`, but for `save_maps`, `trace` and `plot`.

    Returns:
        The images that were `written`, those that were `skipped`, and the scans that `failed`.
    """
    if for_one := [name for name in ("save_maps", "trace", "plot") if options.get(name)]:
        raise InputError(
            f"--{for_one[0].replace('_', '-')} names one file, and {source} is a folder of scans"
        )
    beside = [options.get(name) for name in ("mask", "maps", "trajectory")]
    images = _plan(Path(source), Path(output), suffix, beside)
    model = loaded(model, options.get("method", "learned"), options.get("backend", "auto"), progress)

    batch = Batch()
    for number, (scan, image) in enumerate(images.items(), 1):
        if _is_whole(image) and not overwrite:
            batch.skipped.append(image)
            continue
        if progress:
            print(f"[{number}/{len(images)}] {scan}", file=sys.stderr)
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                reconstruct_file(scan, image, model=model, overwrite=overwrite, progress=progress, **options)
                batch.written.append(image)
            except (InputError, MemoryError) as error:
                batch.failed[scan] = _naming(
                    scan, error if isinstance(error, InputError) else "out of memory"
                )
        for text in dict.fromkeys(_naming(scan, warning.message) for warning in caught):
            warnings.warn(text, stacklevel=2)
        if progress and scan in batch.failed:
            print(f"Error: {batch.failed[scan]}", file=sys.stderr)
    return batch


def _plan(source: Path, output: Path, suffix: str | None, inputs: list[Any]) -> dict[Path, Path]:
    """Each scan with its image. `inputs` are files that may lie among the scans, and are none."""
    if not source.is_dir():
        raise InputError(f"{source} is not a folder")
    if format_of(source) == "dicom" and not any(map(is_scan_file, source.iterdir())):
        raise InputError(f"{source} holds DICOM images, and no k-space; run `loa-tf simulate` on it first")
    if output.is_file() or (_extension(output) and not output.is_dir()):
        raise InputError(f"{source} is a folder, so {output} must name one too; --suffix chooses the format")
    if output.resolve() == source.resolve():
        raise InputError(f"{output} holds the scans; give the images a folder of their own")
    suffix = None if suffix is None else f".{suffix.strip().lstrip('*.').lower()}"
    if suffix not in (None, *WRITTEN):
        raise InputError(f"--suffix must be one of {', '.join(WRITTEN)}, not {suffix}")

    others = {
        Path(f"{name}{end}").resolve()
        for name in inputs
        if isinstance(name, str | Path)
        for end in ("", ".cfl")
    }
    scans = [path for path in sorted(source.iterdir()) if path.is_file() and path.resolve() not in others]
    images = {}
    for scan in (path for path in scans if is_scan_file(path) and _extension(path).lower() != ".png"):
        own = _extension(scan)
        usual = own if own.lower() in WRITTEN else FOR_RAW_FILES
        images[scan] = output / (scan.name.removesuffix(own) + (suffix or usual))
    if not images:
        raise InputError(f"{source} holds no k-space files; its subfolders are not searched")
    name, count = Counter(image.name.lower() for image in images.values()).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} scans in {source} would be written to {name}; rename one of them")
    return images


def _extension(path: Path) -> str:
    """As the name spells it."""
    return next((path.name[-len(end) :] for end in FORMATS if path.name.lower().endswith(end)), "")


def _is_whole(image: Path) -> bool:
    """A file appears at once, and BART's two appear one after the other."""
    return image.exists() and (image.suffix.lower() != ".cfl" or sibling(image, ".hdr").exists())


def _naming(scan: Path, message: object) -> str:
    return str(message) if str(scan) in str(message) else f"{scan}: {message}"
