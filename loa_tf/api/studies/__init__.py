"""`study`: fully sampled scans under several masks, by several methods."""

import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

from loa_tf._support.errors import InputError
from loa_tf.api.studies.plan import Plan, Settings
from loa_tf.api.studies.work import work_through
from loa_tf.files import check_apart
from loa_tf.reporting.study.folder import claimed, outputs, write_study
from loa_tf.reporting.study.results import Study
from loa_tf.settings.options import argument

Names = str | Path | Sequence[str | Path]


def study(
    scans: Names,
    masks: Names,
    output: str | Path,
    *,
    methods: str | Sequence[str] = (),
    models: Names = (),
    seed: int = 0,
    in_object: bool = False,
    slices: int | None = None,
    vary_masks: bool = False,
    separately: bool = False,
    axes: str | None = None,
    variable: str | None = None,
    volume: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    executor: Executor | None = None,
) -> Study:
    """Undersample fully sampled scans and compare methods on them, as `loa-tf study` does.

    It writes `index.html`, `scores.csv`, `summary.csv` and `figures/`. A scan that cannot be used is left out
    with a warning. Called again, it does only the work that is missing.

    Args:
        scans: Files of k-space or images, or folders of them.
        masks: Specs such as "uniform:3" and "cartesian:25", or files.
        output: The study's folder.
        methods: Of "zero-filled", "grappa", "sense", "tv" and "learned". The default is all but "sense".
            GRAPPA runs only where it applies.
        models: Shipped models' names, `.keras` files or run folders. They take the place of "learned".
        seed: Fixes the random masks, as in `draw_mask`.
        in_object: As for `score`.
        slices: Take at most so many slices of a scan, spread over the object. The default is all.
        vary_masks: Draw another mask of each spec for each frame of a series.
        separately: Solve each frame of a series alone.
        axes: As for `read_kspace`, for every scan.
        variable: As for `read_kspace`, for every scan.
        volume: As for `read_kspace`, for every scan. The default is all echoes or frames, as a series.
        overwrite: Replace a study in the folder that this one does not merely add to.
        progress: Name each scan on standard error, and show a bar.
        executor: As for `reconstruct_folder`.

    Returns:
        The `rows` of `scores.csv`, the `summaries` over the scans, and what was `left_out`, with the cause.
    """
    folder = Path(output)
    seed, slices, volume = argument("seed", seed) or 0, argument("slices", slices), argument("volume", volume)
    settings = Settings(
        seed, bool(in_object), slices, bool(vary_masks), bool(separately), axes, variable, volume
    )
    plan = Plan.of(_listed(scans), _listed(masks), _listed(methods), _listed(models), settings)
    check_apart([*plan.scans.values(), *plan.masks.values()], outputs(folder))
    asked = {
        "settings": settings._asdict(),
        "scans": plan.scans,
        "masks": plan.masks,
        "methods": plan.methods,
    }
    with claimed(folder, asked, overwrite):
        work = work_through(plan, folder, progress, executor)
        result = work.study()
        if not result.rows:
            causes = "".join(f"\n  {what}: {cause}" for what, cause in result.left_out.items())
            raise InputError(f"no scan could be used:{causes}")
        if progress:
            print("Drawing the figures.", file=sys.stderr)
        write_study(result, settings._asdict(), plan.lead, work.pictures)
        if not result.left_out:  # else a scan may be back tomorrow
            work.parts.drop_others(work.keys.values())
    for text in _warnings(result):
        warnings.warn(text, stacklevel=2)
    return result


def _listed(names: Names) -> list[str]:
    return [str(name) for name in ([names] if isinstance(names, str | Path) else names)]


def _warnings(result: Study) -> list[str]:
    texts = []
    for name, scan in result.scans.items():
        if scan.warnings:
            more = len(scan.warnings) - 1
            texts.append(f"{name}: {scan.warnings[0]}" + f" (the page lists {more} more)" * (more > 0))
    return texts + [f"left out {what}: {cause}" for what, cause in result.left_out.items()]
