"""How a scan is to be reconstructed. The command and the functions share these options and their limits."""

from dataclasses import dataclass
from typing import Annotated, Any

from msgspec import Meta

from loa_tf._support.errors import InputError, option
from loa_tf.settings.checking import converted
from loa_tf.settings.fields import Amount, Fraction, Seed, whole

MOST_PHASES = 100_000
LIMITS = {
    "phases": Annotated[int, whole(1, MOST_PHASES)],
    "tolerance": Fraction,
    "weight": Annotated[float, Meta(gt=0, le=1, description="above 0 and at most 1")],
    "band_shift": Annotated[float, Meta(ge=-1, le=1, description="a share of the field, from -1 to 1")],
    "noise": Amount,
    "seed": Seed,
    "volume": Annotated[int, Meta(ge=0, description="a whole number of at least 0")],
    **dict.fromkeys(
        ("virtual_coils", "spokes", "slices", "batch"),
        Annotated[int, Meta(ge=1, description="a whole number of at least 1")],
    ),
}


def argument(name: str, value: object) -> Any:
    """The value as Python's own type, unless the flag of that name would refuse it. None is the default."""
    return None if value is None else converted(value, LIMITS[name], option(name))


def check_arguments(**arguments: object) -> None:
    for name, value in arguments.items():
        argument(name, value)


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
    even_brightness: bool = False
    return_maps: bool = False
    error_map: bool = False
    progress: bool = False
    tells_weight: bool = True  # whether the notes say which task weight was used

    def __post_init__(self) -> None:
        check_arguments(**{name: value for name, value in vars(self).items() if name in LIMITS})
        if self.adapt and self.weight is not None:
            raise InputError(
                f"{option('adapt')} fits the weight that {option('weight')} sets; give only one of them"
            )
