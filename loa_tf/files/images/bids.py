"""The JSON file beside a NIfTI image that gives its sequence's times, in the names and units of BIDS."""

import json
import re
import warnings
from pathlib import Path
from typing import Any

from loa_tf import __version__
from loa_tf._support.errors import InputError
from loa_tf._support.files import read_text
from loa_tf.files.records import Stored
from loa_tf.physics.geometry import known_times

OURS = {"ConversionSoftware": "loa-tf"}
KEYS = (  # each with its number of a `Timing`, and what that is divided by: BIDS counts in seconds
    ("EchoTime", "echo_time", 1000),
    ("EchoNumber", "echo_number", 1),
    ("RepetitionTime", "repetition_time", 1000),
    ("RepetitionTimeExcitation", "repetition_time", 1000),
    ("InversionTime", "inversion_time", 1000),
    ("FlipAngle", "flip_angle", 1),
    ("VolumeTiming", "frame_time", 1000),
)


def sidecar(image: Path, stored: Stored, overwrite: bool) -> tuple[Path | None, str]:
    """The sidecar's path and its text, which is empty if there is nothing to say.

    There is no path if that name is taken by another program's file, or by that of another image.
    """
    stem = re.sub(r"\.nii(\.gz)?$", "", image.name, flags=re.IGNORECASE)
    path, text = image.with_name(f"{stem}.json"), _text(stored)
    if not (path.exists() or path.is_symlink()):
        return path, text
    twin = image.with_name(stem + (".nii" if image.suffix.lower() == ".gz" else ".nii.gz"))
    old = _ours(path)
    if old and (not twin.exists() or (overwrite and text and image.exists())):
        return path, text
    if text and text != old:
        owner = f"belongs to {twin.name}" if old else "is another program's"
        warnings.warn(f"{path} {owner}, and was left as it is; {image.name} has no sidecar.", stacklevel=2)
    return None, ""


def _text(stored: Stored) -> str:
    """A number that differs between the volumes is a list."""
    times = known_times(stored.timings)
    entries: dict[str, Any] = {"Units": "rad"} if stored.name == "phase" else {}
    for key, name, divisor in KEYS:
        if values := [value if divisor == 1 else round(value / divisor, 9) for value in times.get(name, [])]:
            entries[key] = values if len(set(values)) > 1 or key == "VolumeTiming" else values[0]
    whole = {"Modality": "MR", **entries, **OURS, "ConversionSoftwareVersion": __version__}
    return json.dumps(whole, indent=2, default=lambda number: number.item()) + "\n" if entries else ""


def _ours(path: Path) -> str:
    """The text of a sidecar that we wrote, and none for any other file."""
    try:
        content = json.loads(text := read_text(path))
    except (InputError, ValueError):
        return ""
    return text if isinstance(content, dict) and OURS.items() <= content.items() else ""
