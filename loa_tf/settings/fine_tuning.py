"""What a profile's settings become for raw scans, and for a run that starts from a trained model."""

from dataclasses import replace

from loa_tf.settings.config import Config, DataConfig
from loa_tf.settings.profiles import profile
from loa_tf.settings.regimes import architecture, regime

CHECKS = 4  # validations in the course of a fine-tuning
RAW_MASKS = ("cartesian:30", "poisson:20")
EVERYONE = (70_000, 15_000, 15_000)  # so many patients that only the proportions count


def for_raw_scans(config: Config, self_supervised: bool = False) -> Config:
    """Every scan of the folder is used, whatever its name. Nothing is simulated but the masks."""
    task_weights = regime(config).raw_task_weights
    return replace(
        config,
        method="multitask",
        masks=RAW_MASKS,
        data=DataConfig(contrast="any", slices=16, patients=EVERYONE),
        training=replace(config.training, batch=4, magnitude=not self_supervised, task_weights=task_weights),
        raw=replace(config.raw, use=True, self_supervised=self_supervised),
    )


def for_fine_tuning(config: Config) -> Config:
    """A short schedule at a low rate, with all phases from the first round."""
    own = regime(config)
    short, (first, last) = profile(own.profile).training, own.fine_tuning_rates
    phases = own.fine_tuning_phases or architecture(config).phases
    training = replace(
        short,
        stairs=(phases,) * CHECKS,
        rounds=(30,) * CHECKS,
        batch=4,
        learning_rate=first,
        final_learning_rate=last,
        descent_margin=config.training.descent_margin,
        task_weights="each",
    )
    return replace(config, method="multitask", training=training)
