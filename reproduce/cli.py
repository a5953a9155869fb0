"""The `reproduce` command. Its work is imported when it runs, so `--help` answers at once."""

import os
from pathlib import Path

import click

from loa_tf._support.errors import InputError
from loa_tf.cli import options
from loa_tf.cli.errors import Group
from reproduce.experiments import ALL, CONTESTS, FEWEST_SEEDS, RELEASED_TARGETS, TABLES, TARGETS

RESULTS = Path("results")
SUMMARIES = {
    **{table.name: f"{table.title}." for table in TABLES},
    **{table.figure: f"A typical test slice of table {table.number}." for table in TABLES},
    "convergence": "Energy and gradient norm far past the trained phases.",
    "limit": "A run in double precision, until the stopping rule fires.",
    "ablations": "No penalty, one task weight, no adaptation, no safeguard.",
    "seeds": "Table 1 with three training seeds.",
    "all": "The tables, figures, convergence, limit, ablations and seeds; then compare.",
    **{name: f"{title}. Can take hours on real scans." for name, (title, _) in CONTESTS.items()},
}
NEED_TRAINING = ("ablations", "seeds", *CONTESTS)
OWN_PROFILES = {"cures": "printed", "readings": "printed", "length": "printed", "released": "released"}


@click.group(cls=Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
def main() -> None:
    """Regenerate the paper's tables and figures, and judge its claims.

    `reproduce table1` runs on built-in demo data, in minutes. With `--download` it fetches BraTS scans and
    runs on those, and with `--data DIR` on a folder of them. Finished work is kept, so a command that was
    stopped goes on where it was.
    """


def _target_command(target: str) -> click.Command:
    usual = FEWEST_SEEDS if target in ("seeds", *CONTESTS) else 1
    own_profile = OWN_PROFILES.get(target)

    @click.command(target, help=SUMMARIES[target], short_help=SUMMARIES[target])
    @options.data
    @click.option(
        "--download",
        is_flag=True,
        help="Use the Decathlon's BraTS scans. Fetches 7 GB once, into --data or else ~/.cache/loa-tf.",
    )
    @options.split
    @click.option(
        "--profile",
        type=click.Choice(["demo", "cpu", "printed", "paper", "released"]),
        help=f"[default: {own_profile or 'cpu with --data, else demo'}]",
    )
    @click.option(
        "--cut", type=int, metavar="N", help="Train `printed` for 1/N of the paper's length.  [default: 424]"
    )
    @click.option(
        "--seeds",
        type=click.IntRange(1, 1000),
        metavar="N",
        help=f"Train every model with N seeds.  [default: {usual}]",
    )
    @options.config
    @click.option("--pretrained", is_flag=True, help="Score the shipped models, and train nothing.")
    @click.option(
        "-o",
        "--output",
        type=options.PATH,
        metavar="DIR",
        help="The result folder.  [default: under results/]",
    )
    @click.option(
        "-j",
        "--jobs",
        type=click.IntRange(1),
        default=1,
        metavar="N",
        help="Share the work among N processes.",
    )
    @click.option("--shard", metavar="I/N", help="Do part I of N, from 0.  [default: the Slurm array task's]")
    @click.option("--dry-run", is_flag=True, help="List the work and estimate its time.")
    @click.option("--force", is_flag=True, help="Replace results made with other data or settings.")
    def command(
        data: Path | None,
        download: bool,
        split: Path | None,
        profile: str | None,
        cut: int | None,
        seeds: int | None,
        config: Path | None,
        pretrained: bool,
        output: Path | None,
        jobs: int,
        shard: str | None,
        dry_run: bool,
        force: bool,
    ) -> None:
        if pretrained and (target in NEED_TRAINING or seeds):
            raise InputError(f"{'--seeds' if seeds else target} has to train models; leave out --pretrained")
        if pretrained and profile == "released":
            raise InputError("no shipped model has the profile released; leave out --pretrained")
        from reproduce import api
        from reproduce.download import TASK, cache_folder, fetch
        from reproduce.experiments.study import Study
        from reproduce.output import publishing
        from reproduce.running.shards import Shard

        data = (data or cache_folder()) / TASK if download else data
        profile = profile or own_profile or ("cpu" if data else "demo")
        part = Shard.from_slurm(os.environ) if shard is None else Shard.parse(shard)
        study = Study.from_profile(profile, config, data, split, pretrained, cut)
        if data and download:
            fetch(data.parent, study.configs["meta"].data, split, offline=dry_run)
        folder = output or RESULTS / _folder_name(data, profile, pretrained, cut)
        every = [name for name in ALL if name in RELEASED_TARGETS or not study.is_released]
        targets = every if target == "all" else [target]
        click.echo(
            f"{study.data(TARGETS[targets[0]][0].contrast).load().description}; {study.label}", err=True
        )
        if not data:
            click.echo("For real scans, add --download or --data DIR.", err=True)
        if dry_run:
            click.echo(api.dry_run(study, targets, folder, part, seeds))
            return
        if target in CONTESTS:
            click.echo(api.dry_run(study, targets, folder, part, seeds).splitlines()[-1], err=True)
        outcome = api.run(study, targets, folder, jobs, part, force, seeds)
        click.echo(outcome.text)
        if outcome.failures:
            causes = "".join(f"\n  {job.name}: {cause}" for job, cause in outcome.failures.items())
            raise click.ClickException(f"{outcome.unfinished} jobs are not done, since these failed:{causes}")
        if outcome.unfinished:
            click.echo(f"{outcome.unfinished} jobs are left to the other shards.", err=True)
        elif target == "all":
            click.echo(f"\n{publishing.compare(folder)}")

    return command


def _folder_name(data: Path | None, profile: str, pretrained: bool, cut: int | None) -> str:
    """Such as demo, cpu or cpu-pretrained, so that a first try is not in the way of a real run."""
    source = profile if bool(data) != (profile == "demo") else f"{'scans' if data else 'demo'}-{profile}"
    return source + (f"-cut{cut}" if cut else "") + ("-pretrained" if pretrained else "")


@main.command(short_help="Set results against the paper's, and write the report.")
@click.argument("folder", metavar="[DIR]", type=options.PATH, default=RESULTS)
@click.option(
    "--beside", type=options.PATH, metavar="DIR", help="Another profile's results, to show side by side."
)
def compare(folder: Path, beside: Path | None) -> None:
    """Set a result folder against the paper, judge its claims, and write DIR/report.html.

    If DIR holds several result folders, as results/ does, the one written last is taken.
    """
    from reproduce.judging.results import MANIFEST, stored
    from reproduce.output import publishing

    if not stored(folder / MANIFEST) and (manifests := [*folder.glob(f"*/{MANIFEST}")]):
        folder = max(manifests, key=os.path.getmtime).parent
    click.echo(publishing.compare(folder, beside))


for name in SUMMARIES:
    main.add_command(_target_command(name))
