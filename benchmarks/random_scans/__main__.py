"""The command: `python -m benchmarks.random_scans`."""

import warnings
from collections import Counter
from pathlib import Path

import click
import numpy as np
from matplotlib.image import imsave
from tabulate import tabulate

from benchmarks.random_scans import FAMILIES, draw
from benchmarks.random_scans.rules import RULES, Verdict, judge
from benchmarks.random_scans.sources import Sources
from loa_tf._support.files import atomic_path

BY_NAME = {family.__name__: family for family in FAMILIES}
WORST = 8  # pictures


@click.command(epilog=RULES)
@click.argument("sources", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option("--family", "names", multiple=True, type=click.Choice([*BY_NAME]), help="[default: all]")
@click.option("--seed", default=0, type=click.IntRange(0), help="Work on one seed, and judge on another.")
@click.option("--count", default=12, show_default=True, type=click.IntRange(1), help="Draws of each family.")
@click.option("--first", default=0, type=click.IntRange(0), help="The number of the first draw.")
@click.option(
    "--pictures", type=click.Path(file_okay=False, path_type=Path), help="A new folder for the worst."
)
def main(
    sources: tuple[Path, ...],
    names: tuple[str, ...],
    seed: int,
    count: int,
    first: int,
    pictures: Path | None,
) -> None:
    """Reconstruct ordinary scans, drawn at random, with no option, and print the share that keep every rule.

    SOURCES are fully sampled scans or images, or folders of them. Without any, phantoms are generated. A
    picture has the truth, our image, the plain one, and their errors fivefold. PSNR is inside the object, and
    counts up to 48 dB. A draw breaks a rule if:
    """
    if pictures and pictures.exists():
        raise click.UsageError(f"{pictures} exists already")
    warnings.simplefilter("ignore")  # a warning excuses no image
    found, verdicts, rows = Sources.read(sources), dict[str, Verdict](), []
    for name in dict.fromkeys(names or BY_NAME):
        for number in range(first, first + count):
            drawn = draw(BY_NAME[name], found, seed, number)
            verdicts[f"{name}-{number}"] = verdict = judge(drawn)
            for rule, figures in verdict.broken.items():
                click.echo(f"{name} {number} ({drawn.what}): {rule}, {figures}", err=True)
        rows.append(_row(name, [*verdicts.values()][-count:]))
    click.echo(tabulate([*rows, _row("all", [*verdicts.values()])], "keys", "github", floatfmt="+.2f"))
    ranked = sorted(verdicts.items(), key=lambda pair: (not pair[1].broken, pair[1].lead))
    for name, verdict in ranked[:WORST]:
        if pictures and verdict.picture is not None:
            with atomic_path(pictures / f"{name}.png") as scratch:
                imsave(scratch, verdict.picture.repeat(2, 0).repeat(2, 1), vmin=0, vmax=1, cmap="gray")


def _row(name: str, verdicts: list[Verdict]) -> dict[str, object]:
    held, broken = (
        sum(not each.broken for each in verdicts),
        Counter(r for each in verdicts for r in each.broken),
    )
    return {
        "family": name,
        "draws that hold": f"{held} of {len(verdicts)} ({held / len(verdicts):.0%})",
        "mean lead (dB)": np.nanmean([each.lead for each in verdicts]),
        "least": np.nanmin([each.lead for each in verdicts]),
        "broken": ", ".join(f"{rule} {number}" for rule, number in broken.most_common()),
    }


if __name__ == "__main__":
    main()
