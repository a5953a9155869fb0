"""The JSON file beside a NIfTI image that gives its sequence's times, in the names and units of BIDS."""

import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from loa_tf import __version__
from loa_tf._support.errors import InputError
from loa_tf._support.files import read_text
from loa_tf.files.records import Stored
from loa_tf.physics.geometry import TIME_AXES, Timing, frame_step, known_times

OURS = {"ConversionSoftware": "loa-tf"}
KEYS = (  # each with its number of a `Timing`, what that is divided by, and the key of a list of them
    ("EchoTime", "echo_time", 1000, "EchoTime"),
    ("EchoNumber", "echo_number", 1, "EchoNumber"),
    ("RepetitionTimeExcitation", "repetition_time", 1000, "RepetitionTimesExcitation"),
    ("InversionTime", "inversion_time", 1000, "InversionTimes"),
    ("FlipAngle", "flip_angle", 1, "FlipAngle"),
)
SCANNER = {
    "Manufacturer": "Manufacturer",
    "ManufacturersModelName": "ManufacturerModelName",
    "MagneticFieldStrength": "MagneticFieldStrength",
}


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
    """A number that differs between volumes is a list, under a key of ours where BIDS allows none."""
    times, first = known_times(stored.timings), (*stored.timings, Timing())[0]
    entries: dict[str, Any] = {"Units": "rad"} if stored.name == "phase" else {}
    for key, name, divisor, plural in KEYS:
        values = [value if divisor == 1 else round(value / divisor, 9) for value in times.get(name, [])]
        if values and min(values) > 0:
            entries |= {plural: values} if len(set(values)) > 1 else {key: values[0]}
    frames = [round(time / 1000, 9) for time in times.get("frame_time", [])]
    if step := frame_step(stored.timings):
        entries["RepetitionTime"] = round(step / 1000, 9)
    elif len(frames) > 1 and len(first.varies) < 2 and frames[0] >= 0 and min(np.diff(frames)) > 0:
        entries["VolumeTiming"] = frames
    elif not frames and not set(TIME_AXES) & set(first.varies) and "RepetitionTimeExcitation" in entries:
        entries["RepetitionTime"] = entries["RepetitionTimeExcitation"]
    if frames and "VolumeTiming" not in entries:
        entries["TriggerTimes" if first.is_gated else "FrameTimes"] = frames
    if first.position:
        entries["SeriesAxes"] = first.varies
        for n, axis in enumerate(first.varies):
            entries[f"{axis.title().replace(' ', '')}Index"] = [t.position[n] for t in stored.timings]
    exam = stored.geometry.exam if entries else {}
    entries |= {key: exam[keyword] for key, keyword in SCANNER.items() if keyword in exam}
    whole = {"Modality": "MR", **entries, **OURS, "ConversionSoftwareVersion": __version__}
    return json.dumps(whole, indent=2, default=lambda number: number.item()) + "\n" if entries else ""


def _ours(path: Path) -> str:
    """The text of a sidecar that we wrote, and none for any other file."""
    try:
        content = json.loads(text := read_text(path))
    except (InputError, ValueError):
        return ""
    return text if isinstance(content, dict) and OURS.items() <= content.items() else ""
