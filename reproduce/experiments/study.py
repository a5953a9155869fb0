"""What a run of `reproduce` is given: the data, and the settings of each method."""

from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from loa_tf._support.errors import InputError
from loa_tf.datasets.cohort import Cohort, load_cohort
from loa_tf.settings.config import Config, DataConfig
from loa_tf.settings.config_file import from_dict, read_config
from loa_tf.settings.profiles import CUT_SHORT, PRINTED_CUT, profile
from reproduce.experiments import TRAINING_MASKS, Row
from reproduce.experiments.variants import Method, variant
from reproduce.released import settings as released

METHODS: tuple[Method, ...] = ("meta", "conventional", "multitask")
# As many slice gradients as the four conventional models have together. δ falls more slowly to allow them.
FAIR_DEMO = {"training": {"rounds": [160, 96], "delta_decay": 0.97}}

_load_once = cache(load_cohort)


@dataclass(frozen=True)
class Data:
    """One contrast's cohort, in a form that can be sent to a worker. Its place is no part of its identity."""

    config: DataConfig
    fingerprint: str
    folder: Path | None = field(compare=False)
    split_file: Path | None = field(compare=False)

    def load(self) -> Cohort:
        cohort = _load_once(self.folder, self.config, self.split_file)
        if cohort.fingerprint != self.fingerprint:
            raise InputError(f"the scans in {self.folder} changed during the run; start it again")
        return cohort


@dataclass(frozen=True)
class Study:
    """Data and settings. Without a data folder, the patients are the demo phantoms."""

    configs: dict[Method, Config]
    data_folder: Path | None = None
    split_file: Path | None = None
    pretrained: bool = False
    cut: int | None = None  # of the profile `printed`

    @classmethod
    def from_profile(
        cls,
        name: str,
        config_file: Path | None = None,
        data_folder: Path | None = None,
        split_file: Path | None = None,
        pretrained: bool = False,
        cut: int | None = None,
    ) -> "Study":
        """A profile's settings, with those of `config_file` laid over every method alike."""
        configs = {}
        for method in METHODS:
            base = _profile(name, method, cut)
            config = read_config(config_file, base) if config_file else base
            training = replace(config.training, task_weights=base.training.task_weights)
            configs[method] = replace(
                config, profile=name, method=method, masks=TRAINING_MASKS, training=training
            )
        return cls(configs, data_folder, split_file, pretrained, cut)

    @property
    def is_released(self) -> bool:
        """Whether the models are those of the authors' released program."""
        return self.configs["meta"].profile == released.NAME

    @property
    def label(self) -> str:
        """Where the models come from, in words."""
        name, seed = self.configs["meta"].profile, self.configs["meta"].seed
        usual = self.from_profile(name, cut=self.cut).configs
        if any(self.configs[method] != replace(config, seed=seed) for method, config in usual.items()):
            changed = " with changed settings"
        else:
            changed = f", from seed {seed}" if seed and not self.pretrained else ""
        length = f" at 1/{self.cut or PRINTED_CUT} of its length" if name in CUT_SHORT else ""
        return f"{'shipped models, ' if self.pretrained else ''}{name} profile{length}{changed}"

    def data(self, contrast: str) -> Data:
        config = replace(self.configs["meta"].data, contrast=contrast)
        cohort = _load_once(self.data_folder, config, self.split_file)
        return Data(config, cohort.fingerprint, self.data_folder, self.split_file)

    def config(self, row: Row) -> Config:
        """The settings that train the model behind a row, before any adaptation."""
        config = variant(self.configs, row)
        return replace(config, seed=config.seed + row.repeat, data=self.data(row.contrast).config)


def _profile(name: str, method: Method, cut: int | None) -> Config:
    if name == released.NAME and cut is None:
        return released.profile(method)
    config = profile(name, method, cut=cut)
    return from_dict(FAIR_DEMO, config) if (name, method) == ("demo", "meta") else config
