"""Lays the site out like the repository, so that the same links work in both."""

import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from pathspec import GitIgnoreSpec

ROOT = Path(__file__).resolve().parents[2]
TABLES = "reproduce/published/"  # pages that are linked to, and stay out of the navigation
LINK = re.compile(r"\]\(([^)#:\s]+)[)#]")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """The theme's files, the pages, and every file of the repository that a page links to."""
    theme = [file for file in files if file.src_dir != config.docs_dir]
    pages = [
        ROOT / "README.md",
        *(ROOT / "docs").rglob("*.md"),
        *(ROOT / name for name in _listed(config.nav)),
    ]
    names = sorted(path.relative_to(ROOT).as_posix() for path in _with_links(pages))
    config.nav = _navigation(config.nav, names)
    config.not_in_nav = GitIgnoreSpec.from_lines([f"/{TABLES}"])
    return Files([*theme, *(File(name, str(ROOT), config.site_dir, False) for name in names)])


def _with_links(paths: list[Path]) -> set[Path]:
    found: set[Path] = set()
    while paths:
        path = paths.pop().resolve()
        if path not in found and path.is_file() and path.is_relative_to(ROOT):
            found.add(path)
            if path.suffix == ".md":
                paths += [path.parent / link for link in LINK.findall(path.read_text(encoding="utf-8"))]
    return found


def _navigation(nav: Any, names: list[str]) -> list:
    """mkdocs.yml gives the order of the pages that exist. Those that it does not list come last."""
    others = [name for name in names if name.endswith(".md") and not name.startswith(TABLES)]
    others = [name for name in others if name not in _listed(nav)]
    return _existing(nav, names) + [{"More": others}] * bool(others)


def _listed(nav: Any) -> list[str]:
    if isinstance(nav, str):
        return [nav]
    return [name for entry in (nav.values() if isinstance(nav, dict) else nav) for name in _listed(entry)]


def _existing(nav: Any, names: list[str]) -> Any:
    if isinstance(nav, dict):
        return {title: _existing(entry, names) for title, entry in nav.items()}
    if isinstance(nav, list):
        return [_existing(entry, names) for entry in nav if not isinstance(entry, str) or entry in names]
    return nav
