"""`loa-tf train`."""

from typing import Any, get_args, get_type_hints

import click

from loa_tf.cli import options
from loa_tf.settings.config import Config
from loa_tf.settings.profiles import PROFILES


@click.command("train")
@options.data
@options.contrast
@options.masks
@click.option(
    "--task", "tasks", multiple=True, metavar="TASK", help=f"{options.TASK_HELP} Repeat for several."
)
@click.option(
    "--method",
    type=click.Choice(get_args(get_type_hints(Config)["method"])),
    help="Algorithm 2, the paper's baseline, or plain training on all tasks.  [default: multitask; for "
    "the profiles paper, printed and adaptable, meta]",
)
@click.option(
    "--profile",
    type=click.Choice(PROFILES),
    help="[default: cpu for images, general for raw data, else demo]",
)
@click.option(
    "--from",
    "start",
    metavar="MODEL",
    help="Fine-tune this model: a .keras file, a run folder, or a shipped one such as general.",
)
@click.option(
    "--self-supervised", is_flag=True, help="Learn from undersampled raw scans, with no ground truth."
)
@options.config
@click.option("--seed", type=options.SEED, metavar="N", help="Fixes the first weights and the batches.")
@options.split
@click.option(
    "-o", "--output", type=options.PATH, metavar="RUN", help="The run folder.  [default: under runs/]"
)
@options.backend
@click.option("--tensorboard", is_flag=True, help="Also write TensorBoard logs to the run folder.")
@click.option("--force", "overwrite", is_flag=True, help="Start afresh, in place of the run in the folder.")
def command(**arguments: Any) -> None:
    """Train a model, and score it beside zero-filling.

    --data holds images, or raw k-space. A run that was stopped goes on where it was when the same command
    is given again, or one with only --data and -o.
    """
    from loa_tf.api.learning import train

    run = train(**arguments)
    click.echo(f"{run.report}\n")
    if run.gain:
        click.echo(
            f"Gain:    {run.gain:.2f} dB over {arguments['start'] or 'its start'}, on the validation patients"
        )
    click.echo(f"Method:  {run.model.card['config']['method']}")
    click.echo(f"Model:   {run.folder / 'model.keras'}\nPicture: {run.folder / 'comparison.png'}")
