"""The profile `released`."""

from dataclasses import replace

from loa_tf.settings.config import AdaptationConfig, Config, NetworkConfig, TrainingConfig

NAME = "released"

_META = Config(
    profile=NAME,
    network=NetworkConfig(
        input_gain=1.0, safeguard=False, epsilon_start=1e-8, alpha_start=0.01, tau_start=0.01
    ),
    training=TrainingConfig(
        stairs=(1, 11),  # the program has no stairs; the first saves time, and changes little
        rounds=(19, 1),  # 120 steps of Adam, where the program has 1,800 an epoch
        inner_limit=1,
        magnitude=True,
        learning_rate=3e-2,
        final_learning_rate=1e-3,
    ),
    adaptation=AdaptationConfig(slices=12, epochs=1, batch=1, learning_rate=0.1, final_learning_rate=0.005),
)


def profile(method: str) -> Config:
    """The program has no baseline. Ours has as many steps, each with as many slices of its mask."""
    if method == "meta":
        return _META
    return replace(_META, training=replace(_META.training, rounds=(114, 6), batch=1, task_weights="none"))
