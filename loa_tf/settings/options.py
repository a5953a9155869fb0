"""How a scan is to be reconstructed. The command and the functions share these options and their limits."""

from dataclasses import dataclass
from numbers import Real

from loa_tf._support.errors import InputError, option
from loa_tf.settings.fields import FRACTION, Limits

MOST_PHASES = 100_000
COUNT = Limits("a whole number of at least 1", lambda n: n >= 1 and n % 1 == 0)
LIMITS = {
    "phases": Limits(
        f"a whole number from 1 to {MOST_PHASES}", lambda n: 1 <= n <= MOST_PHASES and n % 1 == 0
    ),
    "tolerance": FRACTION,
    "weight": Limits("above 0 and at most 1", lambda weight: 0 < weight <= 1),
    **dict.fromkeys(("virtual_coils", "spokes"), COUNT),
    "noise": Limits("finite, and at least 0", lambda noise: 0 <= noise < float("inf")),
}


def check_arguments(**arguments: object) -> None:
    """Refuse what the command's flag of the same name would refuse. None stands for the default."""
    for name, value in arguments.items():
        if value is not None and not (isinstance(value, Real) and LIMITS[name].allows(float(value))):
            raise InputError(f"{option(name)} must be {LIMITS[name].words}, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Options:
    """`loa_tf.reconstruct` says what each means."""

    method: str = "learned"
    fast: bool = False
    phases: int | None = None
    tolerance: float | None = None
    adapt: bool = False
    weight: float | None = None
    keep_samples: bool | None = None
    virtual_coils: int | None = None
    three_d: bool = False
    separately: bool = False
    spokes: int | None = None
    correct: bool = True
    return_maps: bool = False
    error_map: bool = False
    progress: bool = False

    def __post_init__(self) -> None:
        check_arguments(**{name: value for name, value in vars(self).items() if name in LIMITS})
        if self.adapt and self.weight is not None:
            raise InputError(
                f"{option('adapt')} fits the weight that {option('weight')} sets; give only one of them"
            )
