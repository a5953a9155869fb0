"""A task as users write it: a mask, as in `radial:20`, or a contrast under a mask, as in `t1:radial:20`."""

import os
import re
from pathlib import Path

from loa_tf.settings.masks import is_mask_file, mask_name

_TASK = re.compile(r"\s*(\w[^:/\\]*?[^\s:/\\])\s*:\s*(.+)")  # one letter would be a drive


def split_task(text: str | Path) -> tuple[str, str]:
    """The contrast, which is empty if there is none, and the mask.

    >>> split_task("T1:radial:20"), split_task("radial:20"), split_task("knees:lines.npy")
    (('t1', 'radial:20'), ('', 'radial:20'), ('knees', 'lines.npy'))
    """
    match = None if os.path.isfile(text) else _TASK.fullmatch(str(text))
    return (
        (re.sub(r"\s*,\s*", ",", match[1].lower()), match[2])
        if match and (":" in match[2] or is_mask_file(match[2]))
        else ("", str(text))
    )


def join_task(contrast: str, mask: str) -> str:
    return f"{contrast}:{mask}" if contrast else mask


def task_name(text: str | Path) -> str:
    """With the mask's spec in its one spelling, or the name of its file."""
    contrast, mask = split_task(text)
    return join_task(contrast, mask_name(mask))
