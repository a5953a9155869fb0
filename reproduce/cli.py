"""The `reproduce` command. Its work is imported when it runs, so `--help` answers at once."""

import os
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import click
from platformdirs import user_cache_path

from loa_tf._support.errors import InputError
from loa_tf.cli import options
from loa_tf.cli.errors import Group
from reproduce.experiments import ALL, CONTESTS, FEWEST_SEEDS, PAIRED, TABLES, TARGETS
from reproduce.experiments.trainings import PROFILES

RESULTS = Path("results")
SUMMARIES = {
    **{table.name: f"{table.title}." for table in TABLES},
    **{table.figure: f"A typical test slice of table {table.number}." for table in TABLES},
    "all": "The tables, figures, convergence, limit, ablations and seeds; then compare.",
    "convergence": "Energy and gradient norm far past the trained phases.",
    "limit": "A run in double precision, until the stopping rule fires.",
    "ablations": "No penalty, one task weight, no adaptation, no safeguard.",
    "seeds": "Table 1 with three training seeds.",
    **{name: f"{title}." for name, (title, _) in CONTESTS.items()},
}
OWN_PROFILES = {"cures": "printed", "readings": "printed", "length": "printed", "released": "released"}
SECTIONS = {
    "The paper's tables and figures": [*(t.name for t in TABLES), *(t.figure for t in TABLES)],
    "The paper's claims": ["all", "compare", "convergence", "limit", "ablations", "seeds"],
    "Our own experiments, which can take hours": [name for name in CONTESTS if name not in OWN_PROFILES],
    "Where the printed numbers may come from": list(OWN_PROFILES),
}
BOTH = " ".join(f'The training "{t.title}" is {t.about}.' for t in (PROFILES["printed"], PROFILES["cpu"]))
valued = partial(click.option, metavar="N")


class Sections(Group):
    """Its help lists the commands by their purpose, and then the profiles."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, names in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name, self.commands[name].short_help or "") for name in names])
        with formatter.section("Profiles, and what the tables call them"):
            formatter.write_dl([(name, f'"{each.title}": {each.about}.') for name, each in PROFILES.items()])


@click.group(cls=Sections, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
def main() -> None:
    """Regenerate the paper's tables and figures, and judge its claims.

    `reproduce table1` runs on built-in demo data, in minutes. With `--download` it fetches BraTS scans and
    runs on those, and with `--data DIR` on a folder of them. A table has the paper's method as printed, cut
    short, and then our tuned training. A command that was stopped goes on where it was.
    """


def _target_command(target: str) -> click.Command:
    usual = FEWEST_SEEDS if target in ("seeds", *CONTESTS) else 1
    own_profile, is_paired = OWN_PROFILES.get(target), target in (*PAIRED, "all")
    default = own_profile or "printed, and " * is_paired + "cpu with --data, else demo"

    @click.command(target, help=SUMMARIES[target], short_help=SUMMARIES[target], epilog=BOTH * is_paired)
    @options.data
    @click.option("--download", is_flag=True, help="Fetch the Decathlon's BraTS scans (7 GB), and use them.")
    @options.split
    @click.option("--profile", type=click.Choice(PROFILES), help=f"The training.  [default: {default}]")
    @valued("--cut", type=int, help="Train `printed` for 1/N of the paper's length.  [default: 424]")
    @valued("--seeds", type=click.IntRange(1, 1000), help=f"Train with N seeds.  [default: {usual}]")
    @options.config
    @click.option("--pretrained", is_flag=True, help="Score the shipped models, and train nothing.")
    @valued("-o", "--output", type=options.PATH, metavar="DIR", help="The result folder, else in results/.")
    @valued("-j", "--jobs", type=click.IntRange(1), default=1, help="Share the work among N processes.")
    @click.option("--shard", metavar="I/N", help="Do part I of N, from 0.  [default: the Slurm array task's]")
    @options.scheduler
    @click.option("--dry-run", is_flag=True, help="List the work and estimate its time.")
    @click.option("--force", is_flag=True, help="Replace results made with other data, settings or code.")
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
        executor: Executor | None,
        dry_run: bool,
        force: bool,
        other: Path | None = None,
    ) -> None:
        if pretrained and seeds:
            raise InputError("--seeds has to train models; leave out --pretrained")
        from reproduce import api
        from reproduce.download import TASK, fetch
        from reproduce.experiments.data import Folders
        from reproduce.experiments.study import Study
        from reproduce.output import publishing
        from reproduce.running.shards import Shard

        if executor:  # its workers have other working folders
            data, split, other = (path and path.absolute() for path in (data, split, other))
        data = (data or user_cache_path("loa-tf")) / TASK if download else data
        part = Shard.from_slurm(os.environ) if shard is None else Shard.parse(shard)
        folders = Folders(data, split, other)
        study = Study.from_profile(profile or own_profile, config, folders, pretrained, cut)
        if data and download:
            fetch(data.parent, study.configs["meta"].data, split, offline=dry_run)
        folder = output or RESULTS / _folder_name(data, study.configs["meta"].profile, pretrained, cut)
        targets = [name for name in ALL if name in study.training.targets] if target == "all" else [target]
        click.echo(study.data(TARGETS[targets[0]][0].contrast).load().description, err=True)
        if not data:
            click.echo("For real scans, add --download or --data DIR.", err=True)
        if dry_run:
            click.echo(api.dry_run(study, targets, folder, part, seeds))
            return
        if target in CONTESTS:
            click.echo(api.dry_run(study, targets, folder, part, seeds).splitlines()[-1], err=True)
        outcome = api.run(study, targets, folder, jobs, part, force, seeds, executor)
        click.echo(outcome.text)
        if outcome.failures:
            causes = "".join(f"\n  {job.name}: {cause}" for job, cause in outcome.failures.items())
            raise click.ClickException(f"{outcome.unfinished} jobs are not done, since these failed:{causes}")
        if outcome.unfinished:
            click.echo(f"{outcome.unfinished} jobs are left to the other shards.", err=True)
        elif target == "all":
            click.echo(f"\n{publishing.compare(folder)}")

    about = "Images of another anatomy, such as knees, of three people or more. Its split.csv is used."
    other = valued("--other", type=options.PATH, metavar="DIR", help=about)
    return other(command) if target == "diverse" else command


def _folder_name(data: Path | None, profile: str, pretrained: bool, cut: int | None) -> str:
    """Such as demo, cpu or cpu-pretrained, so that a first try is not in the way of a real run."""
    source = profile if bool(data) != (profile == "demo") else f"{'scans' if data else 'demo'}-{profile}"
    return source + (f"-cut{cut}" if cut else "") + ("-pretrained" if pretrained else "")


@main.command(short_help="Set results against the paper's, and write the report.")
@click.argument("folder", metavar="[DIR]", type=options.PATH, default=RESULTS)
@valued("--beside", type=options.PATH, metavar="DIR", help="Other results, to show side by side.")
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
