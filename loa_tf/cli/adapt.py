"""`loa-tf adapt`."""

from pathlib import Path
from typing import Any

import click

from loa_tf._support.errors import InputError
from loa_tf._support.files import check_output
from loa_tf.cli import options
from loa_tf.cli.scan_options import load_scan, scan_options


@click.command("adapt")
@options.model
@click.option("--mask", metavar="MASK", help=options.MASK_HELP)
@click.option("--task", metavar="TASK", help=options.TASK_HELP)
@options.data
@options.contrast
@options.split
@options.config
@options.mask_seed
@click.option(
    "--kspace", type=options.PATH, metavar="FILE", help="Fit on this undersampled scan, with no ground truth."
)
@scan_options
@click.option(
    "-o", "--output", required=True, type=options.PATH, metavar="NEW.keras", help="The adapted model."
)
@options.backend
@options.force
def command(
    model: str,
    mask: str | None,
    task: str | None,
    data: Path | None,
    contrast: str | None,
    split: Path | None,
    config: Path | None,
    seed: int | None,
    kspace: Path | None,
    output: Path,
    backend: str,
    force: bool,
    **reading: Any,
) -> None:
    """Fit a model to a new mask, contrast or scan.

    With --mask or --task, the fit is on the validation patients of --data, and a task of an adaptable model
    also gets its own step sizes and kernels. With --kspace, it is on measured points held out of that scan.
    It sets one task weight, and the model's other tasks stay as they are.
    """
    if task and (mask or contrast or kspace):
        raise click.UsageError(
            "--task names the contrast and the mask; leave out --mask, --contrast and --kspace"
        )
    mask = task or mask
    if kspace and (data or contrast or split or config):
        raise click.UsageError(
            "--kspace needs no other scans; leave out --data, --contrast, --split and --config"
        )
    if not (kspace or mask):
        raise click.UsageError("give --task TASK, --mask MASK, or --kspace FILE")
    if output.suffix != ".keras":
        raise InputError(f"{output}: the name of a model must end in .keras")
    check_output(output, force)

    from loa_tf.files import check_apart

    start = Path(model, "model.keras") if Path(model).is_dir() else model
    check_apart([start, mask, kspace, split, config, *reading.values()], [output])

    from loa_tf.api.learning import adapt
    from loa_tf.network.storage import load_model, save_model
    from loa_tf.recon.reconstruction import adapt_to_scan

    network = load_model(model, backend)
    if kspace:
        scan, maps = load_scan(kspace, mask, seed=seed or 0, **reading)
        name, source = kspace.name, "its own held-out points"
        adapted = adapt_to_scan(network, scan, maps=maps, name=name)
    else:
        adapted = adapt(network, str(mask), data, contrast=contrast, config=config, seed=seed, split=split)
        name, source = [*adapted.card["adaptations"]][-1], str(data or "DEMO DATA (generated phantoms)")
    save_model(adapted, output, overwrite=force)
    weight = adapted.task_weights[[each.name for each in adapted.tasks].index(name)]
    click.echo(f"{output}: task {name} has weight {weight:.4f}, fitted on {source}")
