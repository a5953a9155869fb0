"""The ways in which the models are trained. Each table, verdict and `--help` names them in these words."""

from typing import NamedTuple

from reproduce.experiments import ALL, PAIRED, TARGETS

PRINTED = "printed-"  # begins the names of rows and jobs, where the one as printed is a second training
ALGORITHMS = tuple(name for name in TARGETS if name != "released")


class Training(NamedTuple):
    title: str
    about: str
    targets: tuple[str, ...] = ALGORITHMS  # that it can run


_TUNED = (
    "the paper's network but not its training, since it has a loss in decibels with a descent term, another "
    "optimiser and start, a free step size tau, fewer stairs, K = 1, and the penalty in every fourth round"
)
PROFILES = {
    "printed": Training(
        "as printed",
        "the paper's method through all its stairs, but cut short, and with as many gradients for each "
        "conventional model as for the meta-learned one",
    ),
    "cpu": Training("tuned", _TUNED),
    "demo": Training("tuned", f"{_TUNED}; on fewer, smaller slices"),
    "paper": Training(
        "uncut",
        "the paper's method for all its days of training, but with a smaller first kernel and a free tau",
    ),
    "released": Training(
        "released",
        "a short run of the training script that the authors released, which is not the paper's Algorithm 1",
        (*PAIRED, "released"),
    ),
}
SHIPPED = Training("shipped", _TUNED, tuple(name for name in ALL if name not in ("ablations", "seeds")))
