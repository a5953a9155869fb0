"""The experiments, as data. A row is one method scored on one mask; an experiment is a list of rows."""

from dataclasses import dataclass
from typing import NamedTuple

META, CONVENTIONAL = "meta", "conventional"
ZERO_FILLING, TOTAL_VARIATION = "zero-filling", "total-variation"
NO_PENALTY, SHARED_WEIGHT, NO_SAFEGUARD = "no-penalty", "shared-weight", "no-safeguard"
NO_ADAPTATION = "no-adaptation"

TRAINING_MASKS = ("radial:10", "radial:20", "radial:30", "radial:40")
UNSEEN_RADIAL = ("radial:15", "radial:25", "radial:35")
CARTESIAN = ("cartesian:10", "cartesian:20", "cartesian:30", "cartesian:40")
REPEATS = (0, 1, 2)
TRACED_PHASES = 300
YARDSTICK = "radial:20"  # the figures show the test slice with the median zero-filled PSNR under this mask


class Row(NamedTuple):
    """One method on one mask. `repeat` is added to the training seed."""

    contrast: str
    mask: str
    method: str
    repeat: int = 0

    @property
    def family(self) -> str:
        return self.mask.partition(":")[0]

    @property
    def percent(self) -> int:
        return int(self.mask.partition(":")[2])


@dataclass(frozen=True)
class Table:
    """One of the paper's five experiments, which has a table and a figure."""

    number: int
    contrast: str
    masks: tuple[str, ...]
    title: str

    @property
    def name(self) -> str:
        return f"table{self.number}"

    @property
    def figure(self) -> str:
        return f"figure{self.number}"

    def rows(self, *methods: str, repeat: int = 0) -> list[Row]:
        """The rows of these methods, mask by mask. By default, the paper's two and our two baselines."""
        methods = methods or (CONVENTIONAL, META, ZERO_FILLING, TOTAL_VARIATION)
        return [Row(self.contrast, mask, method, repeat) for mask in self.masks for method in methods]


TABLE1 = Table(1, "t1", TRAINING_MASKS, "T1, the radial masks of training")
TABLE2 = Table(2, "t1", UNSEEN_RADIAL, "T1, adapted to unseen radial ratios")
TABLE3 = Table(3, "t2", TRAINING_MASKS, "T2, the radial masks of training")
TABLE4 = Table(4, "t2", UNSEEN_RADIAL, "T2, adapted to unseen radial ratios")
TABLE5 = Table(5, "t2", CARTESIAN, "T2, adapted to Cartesian masks")
TABLES = (TABLE1, TABLE2, TABLE3, TABLE4, TABLE5)

ABLATIONS = [
    *TABLE1.rows(META, NO_PENALTY, SHARED_WEIGHT, NO_SAFEGUARD),
    *(row for table in (TABLE2, TABLE4, TABLE5) for row in table.rows(META, NO_ADAPTATION)),
]
SEEDS = [row for repeat in REPEATS for row in TABLE1.rows(CONVENTIONAL, META, repeat=repeat)]
TRACED = TABLE1.rows(META)

# What each target of the command scores, in the order in which `all` works through them.
TARGETS: dict[str, list[Row]] = {
    **{name: table.rows() for table in TABLES for name in (table.name, table.figure)},
    "convergence": TRACED,
    "ablations": ABLATIONS,
    "seeds": SEEDS,
}
