"""From a folder of scans to a folder of images, with one start-up."""

import os
import sys
import warnings
from collections import Counter
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from loa_tf._support.errors import InputError, option
from loa_tf._support.files import check_folder
from loa_tf._support.jobs import lost, outcomes
from loa_tf._support.remarks import held_back
from loa_tf.api.files import BESIDE, FURTHER, loaded, reconstruct_file
from loa_tf.files import check_apart
from loa_tf.files.outputs import WRITTEN
from loa_tf.files.registry import FORMATS, format_of, scan_files, sibling
from loa_tf.models.base import Trained
from loa_tf.recon.methods import DEFAULT_MODEL

FOR_RAW_FILES = ".nii.gz"  # no scanner's format is written


@dataclass(frozen=True)
class Batch:
    """What became of a folder's scans."""

    written: list[Path] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)  # images that were there already
    failed: dict[Path, str] = field(default_factory=dict)  # each scan with the cause
    notes: dict[Path, tuple[str, ...]] = field(default_factory=dict)  # of each scan that was done


def reconstruct_folder(
    source: str | Path,
    output: str | Path,
    *,
    suffix: str | None = None,
    model: Trained | str | Path = DEFAULT_MODEL,
    overwrite: bool = False,
    progress: bool = False,
    executor: Executor | None = None,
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
        progress: Name each file on standard error, with what was done or why it failed.
        executor: A `concurrent.futures.Executor`, whose workers each take a scan at a time. They must see
            the same files by the same paths. The default is this process.
        **options: Those of `reconstruct_file`, but for those that name a further output, such as `phase`.

    Returns:
        The images that were `written`, those that were `skipped`, the scans that `failed`, and the
        `notes` that `reconstruct_file` gave for each of the others.
    """
    if for_one := [name for name in FURTHER if options.get(name)]:
        raise InputError(f"{option(for_one[0])} names one file, and {source} is a folder of scans")
    if options.get("like"):
        raise InputError(f"{option('like')} names one patient, so give it one scan at a time, and no folder")
    beside = [options.get(name) for name in BESIDE]
    images = _plan(Path(source), Path(output), suffix, beside)
    check_apart([*images, *beside], images.values())
    if overwrite or not all(map(_is_whole, images.values())):
        check_folder(output)
    model = loaded(model, options.get("method", "learned"), options.get("backend", "auto"), progress)

    batch = Batch(skipped=[image for image in images.values() if _is_whole(image) and not overwrite])
    skipped = set(batch.skipped)
    waiting = {scan: image for scan, image in images.items() if image not in skipped}
    given = options | {"model": model, "overwrite": overwrite, "progress": progress and not executor}
    place = Path.absolute if executor else Path  # a worker has another working folder
    given |= {name: place(Path(options[name])) for name in BESIDE if _is_there(options.get(name))}
    results = outcomes([partial(_attempt, place(a), place(b), given) for a, b in waiting.items()], executor)
    for number, (scan, image) in enumerate(waiting.items(), 1):
        if progress:
            print(f"[{number}/{len(waiting)}] {scan}", file=sys.stderr)
        result = next(results)
        notes, cause, heard = ((), lost(result), []) if isinstance(result, Exception) else result
        for text in dict.fromkeys(heard):
            warnings.warn(_naming(scan, text), stacklevel=2)
        if cause:
            batch.failed[scan] = _naming(scan, cause)
        else:
            batch.notes[scan] = notes
            batch.written.append(image)
        for line in ([f"Error: {batch.failed[scan]}"] if cause else notes) if progress else ():
            print(line, file=sys.stderr)
    return batch


def _attempt(scan: Path, image: Path, options: dict[str, Any]) -> tuple[tuple[str, ...], str, list[str]]:
    """The notes, or else the cause of its failure; and its warnings."""
    if _is_whole(image) and not options["overwrite"]:
        return ("The image was written by a worker that was then lost, with its notes.",), "", []
    with held_back() as heard:
        try:
            return reconstruct_file(scan, image, **options), "", heard
        except (InputError, MemoryError, OSError) as error:
            return (), _cause(error), heard


def _is_there(name: object) -> bool:
    """Whether an input is a file, and no spec or array."""
    return isinstance(name, str | Path) and any(os.path.isfile(f"{name}{end}") for end in ("", ".cfl"))


def _plan(source: Path, output: Path, suffix: str | None, inputs: list[Any]) -> dict[Path, Path]:
    """Each scan with its image. `inputs` are files that may lie among the scans, and are none."""
    if not source.is_dir():
        raise InputError(f"{source} is not a folder")
    found = scan_files(source)
    if not found and format_of(source) == "dicom":
        raise InputError(f"{source} holds DICOM images, and no k-space; run `loa-tf simulate` on it first")
    if output.is_file() or (output.name.lower().endswith((*FORMATS, *WRITTEN)) and not output.is_dir()):
        raise InputError(
            f"{source} is a folder, so {output} must name one too; {option('suffix')} chooses the format"
        )
    if output.resolve() == source.resolve():
        raise InputError(f"{output} holds the scans; give the images a folder of their own")
    suffix = None if suffix is None else f".{suffix.strip().lstrip('*.').lower()}"
    if suffix not in (None, *WRITTEN):
        raise InputError(f"{option('suffix')} must be one of {', '.join(WRITTEN)}, not {suffix}")

    others = {
        os.path.realpath(f"{name}{end}")
        for name in inputs
        if isinstance(name, str | Path)
        for end in ("", ".cfl")
    }
    scans = [path for path in found if os.path.realpath(path) not in others]
    images = {}
    for scan in (path for path in scans if _extension(path).lower() != ".png"):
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
    suffix = image.suffix.lower()
    is_there = os.path.isdir(image) if suffix == ".dcm" else os.path.isfile(image)
    return is_there and (suffix != ".cfl" or sibling(image, ".hdr").exists())


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return "out of memory" if isinstance(error, MemoryError) else str(error)


def _naming(scan: Path, message: object) -> str:
    return str(message) if str(scan) in str(message) else f"{scan}: {message}"
