"""The layout of the Medical Segmentation Decathlon, which nnU-Net shares.

`dataset.json` lies beside `imagesTr`, `imagesTs` and `labelsTr`, and names the channels of the images.
They are a file's fourth axis in the Decathlon, and files that end in `_0000`, `_0001`, ... in nnU-Net.
"""

import json
import re
from pathlib import Path

from loa_tf._support.errors import InputError
from loa_tf._support.files import read_text

_CHANNEL_FILE = re.compile(r"(.+)_([0-9]{4})")


def channel_names(folder: Path) -> dict[int, str]:
    """What each channel of the images in `folder` shows. Empty if the folder is not of this layout."""
    path = folder.resolve().parent / "dataset.json"
    if not (re.fullmatch("(images|labels)T[rs]", folder.resolve().name) and path.is_file()):
        return {}
    try:
        description = json.loads(read_text(path))
        names = description.get("modality") or description["channel_names"]
        return {int(index): str(name) for index, name in names.items()}
    except (ValueError, KeyError, AttributeError) as error:
        raise InputError(
            f'{path} must name the channels of the images, as in "modality": {{"0": "FLAIR", "1": "T1w"}}'
        ) from error


def channels_of(folder: Path, stem: str, names: dict[int, str]) -> list[tuple[str, str, int | None]]:
    """The patient, the channel's name and the volume of each scan in the file `stem`. Labels hold none."""
    if folder.resolve().name.startswith("labels"):
        return []
    if (match := _CHANNEL_FILE.fullmatch(stem)) and int(match[2]) in names:
        return [(match[1], names[int(match[2])], None)]
    return [(stem, name, volume) for volume, name in names.items()]
