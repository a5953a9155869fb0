"""Make the shipped `t1` and `t2`: each meta-learned model of a result folder, with its adapted weights.

python -m reproduce.ship results/cpu loa_tf/models

With --method adaptable it makes `t1-adaptable` and `t2-adaptable`, which are left unadapted.
"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

import loa_tf
from loa_tf._support.errors import InputError, naming_flags
from reproduce.experiments import ADAPTABLE, META
from reproduce.judging.results import CACHE, read_manifest
from reproduce.running.jobs.models import MODEL

if TYPE_CHECKING:
    from loa_tf.network.model import LOANet


def gather(folder: Path, contrast: str, method: str = META) -> "LOANet":
    """The contrast's model of the first seed. The paper's has a task for each mask that it was adapted to."""
    manifest = read_manifest(folder)
    name = f"train-{contrast}-{method}-seed{manifest['settings']['meta']['seed']}"
    if name not in manifest["models"]:
        raise InputError(f"{folder} has no finished {name}")
    model = loa_tf.load_model(folder / CACHE / manifest["models"][name]["folder"] / "run")
    for job, record in manifest["models"].items():
        if record["source"] == name and "-seed" not in job:  # the tables' adaptations, and no contest's
            adapted = loa_tf.load_model(folder / CACHE / record["folder"] / MODEL)
            model = model.with_task(adapted.tasks[-1], record["weight"])
            model.card.setdefault("adaptations", {}).update(adapted.card["adaptations"])
    return model


@click.command(help=__doc__)
@click.argument("results", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("output", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--method", type=click.Choice([META, ADAPTABLE]), default=META, help="Whose models to ship.")
@click.option("--force", is_flag=True, help="Replace the models that are there.")
@naming_flags()
def main(results: Path, output: Path, method: str, force: bool) -> None:
    suffix = "" if method == META else f"-{method}"
    try:
        models = {contrast: gather(results, contrast, method) for contrast in ("t1", "t2")}
        for contrast, model in models.items():
            loa_tf.save_model(model, output / f"{contrast}{suffix}.keras", force)
    except InputError as error:
        raise click.ClickException(str(error)) from error


if __name__ == "__main__":
    main()
