"""What a run of `reproduce` is given: the data, and the settings of each method."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from loa_tf._support.errors import InputError, option
from loa_tf.settings.config import Config
from loa_tf.settings.config_file import from_dict, read_config
from loa_tf.settings.profiles import profile
from reproduce.experiments import BASELINES, TRAINING_MASKS, Row
from reproduce.experiments.data import Data, Folders
from reproduce.experiments.trainings import PRINTED, PROFILES, SHIPPED, Training
from reproduce.experiments.variants import Method, budget, variant, with_budget
from reproduce.released import settings as released

METHODS: tuple[Method, ...] = ("meta", "conventional", "multitask")
PHANTOMS = Folders()


def _printed(method: Method, cut: int | None = None) -> Config:
    """So short a stair gains or not by chance, so all are climbed. The baseline gets as many gradients."""
    every_stair = {"training": {"stop_without_gain": False}}
    config = from_dict(every_stair, profile("printed", method, cut=cut))
    return with_budget(config, budget(profile("printed", cut=cut))) if method == "conventional" else config


def _demo(method: Method) -> Config:
    """Small enough for ten models. The four conventional ones share the gradients of the meta-learned one."""
    config = from_dict({"data": {"crop": [64, 72]}}, profile("demo", method))
    return with_budget(config, budget(profile("demo")) / 4) if method == "conventional" else config


_OWN: dict[str, Callable[[Method], Config]] = {"demo": _demo, "released": released.profile}


@dataclass(frozen=True)
class Study:
    """One training's settings, on some data. In the paper's tables, `printed` stands before it."""

    configs: dict[Method, Config]
    folders: Folders = PHANTOMS
    pretrained: bool = False
    is_changed: bool = False  # from its profile, in more than the seed
    prefix: str = ""  # of its rows and jobs
    printed: "Study | None" = None

    @classmethod
    def from_profile(
        cls,
        name: str | None = None,
        config_file: Path | None = None,
        folders: Folders = PHANTOMS,
        pretrained: bool = False,
        cut: int | None = None,
    ) -> "Study":
        """A profile's settings, with those of `config_file` laid over every method alike.

        Without a name there are two trainings. The one as printed takes only the other's data and seed.
        """
        is_pair, name = not (name or pretrained), name or ("cpu" if folders.data else "demo")
        if cut is not None and not (is_pair or name == "printed"):
            raise InputError(f"{option('cut')} shortens only the profile printed, and not {name}")
        own = _OWN | {"printed": lambda method: _printed(method, cut)}
        configs, changed = {}, False
        for method in METHODS:
            base = own[name](method) if name in own else profile(name, method)
            config = read_config(config_file, base) if config_file else base
            changed |= replace(config, seed=base.seed) != base
            training = replace(config.training, task_weights=base.training.task_weights)
            configs[method] = replace(
                config, profile=name, method=method, masks=TRAINING_MASKS, training=training
            )
        study = cls(configs, folders, pretrained, changed)
        if not is_pair:
            return study
        printed = cls.from_profile("printed", None, folders, cut=cut)
        shared = {
            method: replace(c, data=config.data, seed=config.seed) for method, c in printed.configs.items()
        }
        return replace(study, printed=replace(printed, configs=shared, prefix=PRINTED))

    @property
    def studies(self) -> list["Study"]:
        """Each training, in the tables' order."""
        return [self.printed, self] if self.printed else [self]

    @property
    def training(self) -> Training:
        return SHIPPED if self.pretrained else PROFILES[self.configs["meta"].profile]

    @property
    def label(self) -> str:
        """Where the models come from, in words."""
        meta = self.configs["meta"]
        facts = [f"profile {meta.profile}", *["changed settings"] * self.is_changed]
        if meta.profile == "printed" and not self.pretrained:
            whole, baseline = (
                round(budget(profile("printed", method, cut=1)) / budget(self.configs[method]))
                for method in METHODS[:2]
            )
            facts.append(f"1/{whole} of the paper's meta-learning and 1/{baseline} of its baseline")
        return f"{self.training.title} ({', '.join(facts + [f'from seed {meta.seed}'] * bool(meta.seed))})"

    def named(self, row: Row) -> Row:
        """A row as the result folder calls it. All trainings share the baselines."""
        return row if row.method in BASELINES else row._replace(method=self.prefix + row.method)

    def data(self, contrast: str) -> Data:
        return self.folders.open(replace(self.configs["meta"].data, contrast=contrast))

    def config(self, row: Row) -> Config:
        """The settings that train the model behind a row, before any adaptation."""
        config = variant(self.configs, row)
        return replace(config, seed=config.seed + row.repeat, data=self.data(row.contrast).config)
