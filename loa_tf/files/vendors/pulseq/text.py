"""The text of a .seq file. Its extensions are read here, as pypulseq refuses those it does not know."""

from pathlib import Path
from typing import NamedTuple

from loa_tf._support.errors import InputError

KNOWN = ("LABELSET", "LABELINC", "DELAYS", "ROTATIONS", "TRIGGERS", "RF_SHIMS")  # the last two move no sample


class Extension(NamedTuple):
    """An event that a block has beside its pulse, gradients and sampling."""

    name: str
    words: list[str]


def split_extensions(path: Path) -> tuple[str, dict[int, list[Extension]]]:
    """The file's text without its extensions, and those of each block."""
    kept, section = [], [""]
    firsts: dict[int, str] = {}
    links: dict[str, list[str]] = {}
    events: dict[tuple[str, str], Extension] = {}
    for line in path.read_text(encoding="utf-8-sig", errors="replace").split("\n"):
        words = [] if line.lstrip().startswith("#") else line.split()
        if words and (words[0].startswith("[") or words[0] == "extension"):
            section = words
        elif words and section == ["[EXTENSIONS]"]:
            links[words[0]] = words[1:]
        elif words and section[0] == "extension":
            events[section[2], words[0]] = Extension(section[1], words[1:])
        elif section == ["[BLOCKS]"] and len(words) == 8:
            firsts[int(words[0])], words[-1] = words[-1], "0"
        elif words[:1] == ["RequiredExtensions"] and (unknown := set(words[1:]) - set(KNOWN)):
            raise InputError(f"it requires the extension {min(unknown):.40}, which is not known")
        if section[0] not in ("[EXTENSIONS]", "extension") and (words or not line.strip()):
            kept += [""] * (words is section) + [" ".join(words)]

    def listed(link: str) -> list[Extension]:
        found: list[Extension] = []
        while link != "0" and len(found) <= len(links):
            kind, number, link = links[link]
            found.append(events[kind, number])
        return found

    return "\n".join([*kept, "", ""]), {block: listed(link) for block, link in firsts.items()}
