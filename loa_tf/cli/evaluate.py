"""`loa-tf evaluate`."""

from typing import Any

import click

from loa_tf.cli import options
from loa_tf.cli.score_options import echo_json


@click.command("evaluate")
@options.model
@options.masks
@click.argument("more_masks", nargs=-1, metavar="[MASK]...")
@options.data
@options.contrast
@options.split
@click.option(
    "--part",
    type=click.Choice(["train", "validation", "test", "all"]),
    default="test",
    show_default=True,
    help="The patients to score.",
)
@options.config
@options.mask_seed
@options.backend
@options.as_json
def command(
    model: str,
    masks: tuple[str, ...],
    more_masks: tuple[str, ...],
    backend: str,
    as_json: bool,
    **arguments: Any,
) -> None:
    """Score a model beside zero-filling.

    k-space is simulated from images, or taken from raw scans. Without --mask, the tasks are those it was
    trained on. A mask may follow a contrast, as in t2:radial:20. To compare methods and accelerations on
    scans of your own, see `loa-tf study`.
    """
    from loa_tf.api.learning import evaluate
    from loa_tf.models.tasks import ANY_SCAN
    from loa_tf.recon.methods import runnable

    network = runnable(model, backend=backend)
    report = evaluate(network, masks + more_masks, progress=True, **arguments)
    known = {task.name for task in network.tasks}
    for evaluation in getattr(report, "evaluations", ()):  # raw slices each have a weight of their own
        if evaluation.name not in known and ANY_SCAN.name not in known:
            click.echo(f"{evaluation.name}: {evaluation.weight_reason}", err=True)
    if as_json:
        click.echo(report.data, err=True)
        echo_json(report.records())
    else:
        click.echo(report)
