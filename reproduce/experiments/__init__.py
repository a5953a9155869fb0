"""The experiments, as data. A row is one method scored on one mask; an experiment is a list of rows."""

from dataclasses import dataclass
from typing import NamedTuple

META, CONVENTIONAL = "meta", "conventional"
ZERO_FILLING, TOTAL_VARIATION = "zero-filling", "total-variation"
BASELINES = (ZERO_FILLING, TOTAL_VARIATION)
TABLED = (CONVENTIONAL, META, *BASELINES)
NO_PENALTY, SHARED_WEIGHT, NO_SAFEGUARD = "no-penalty", "shared-weight", "no-safeguard"
NO_ADAPTATION = "no-adaptation"
EQUAL_MULTITASK, EQUAL_CONVENTIONAL = "multitask-equal-budget", "conventional-equal-budget"
EQUAL_TOTAL = "conventional-equal-total"  # the four models together have the meta-learned one's gradients
MINIMISER, ADAPTABLE = "minimiser", "adaptable"  # our two variants
TEST_SCRIPT = "meta-test-script"  # the other variant of the authors' released program
# These run another method's model in another way.
UNGUARDED, META_LIMIT, MINIMISER_LIMIT = "meta-unguarded", "meta-at-limit", "minimiser-at-limit"
# These take an amount, as in "lambda-times:10". The last three count the slices to learn from.
PENALTY, SHORTER, LONGER = "lambda-times", "conventional-shorter", "conventional-longer"
META_LONGER, AS_LONG = "meta-longer", "conventional-as-long"  # so many times meta-learning's gradients
ADAPT, FINE_TUNE, SCRATCH = "adapt", "fine-tune", "scratch"
# One model is meta-learned on two contrasts, and taken to new data at the cost of training from scratch.
DIVERSE, DIVERSE_ADAPT, DIVERSE_FINE_TUNE = "diverse", "diverse-adapt", "diverse-fine-tune"
# Whose model a method adapts or fine-tunes, if not the meta-learned one's.
STARTS_FROM = {ADAPTABLE: ADAPTABLE, DIVERSE_ADAPT: DIVERSE, DIVERSE_FINE_TUNE: DIVERSE}

# What each method of the experiment `cures` changes in meta-learning. The values suit the profile `printed`.
CURES: dict[str, dict[str, dict[str, float]]] = {
    "cure:small-features": {"network": {"input_gain": 1 / 30, "weight_start": 0.03}},  # the first step stays
    "cure:no-safeguard": {"network": {"safeguard": False}},
    "cure:descent-term": {"training": {"descent_weight": 2.0, "descent_margin": 0.05}},
    "cure:free-tau": {"network": {"tied_steps": False, "tau_start": 0.5}},  # the first step stays
    "cure:wide-bend": {"network": {"d": 0.03}},
    "cure:large-epsilon": {"network": {"epsilon_start": 0.03}},
    "cure:small-means": {"network": {"mean_gain": 0.1}},
    "cure:no-penalty": {"training": {"lambda_start": 0.0}},
    "cure:stop-without-gain": {"training": {"stop_without_gain": True}},
    "cure:tenfold-rate": {"training": {"learning_rate": 0.01, "final_learning_rate": 0.01}},
}

# The experiment `readings` is the search that chose `printed`. Each reading changes one point of the first.
FIRST_READING, FIRST_RHO = "reading:first", 0.5  # the first differs from `printed` in ρ alone
STARTS = [  # α, β and sigmoid(ω)
    (1, 0.01, 0.5),
    (0.02, 0.02, 0.73),  # τ and the weight are the authors', and τ < α rules out their α = τ
    (0.1, 0.001, 0.5),
    (0.4, 0.0003, 0.5),
    (1, 1, 0.0003),
    (1, 1, 0.00003),
    (1.8, 10, 0.0005),
]
MEAN = 160 * 180 / 2  # the paper's loss over the authors' mean. Adam ignores that scale, and λ and δ do not.
MEAN_PENALTY = {"magnitude": True, "lambda_start": 1e-5 / MEAN}
_POINTS: dict[str, dict[str, dict[str, float]]] = {
    FIRST_READING: {},
    **{
        f"start:{alpha:g},{beta:g},{weight:g}": {
            "network": {"alpha_start": alpha, "tau_start": beta, "weight_start": weight}
        }
        for alpha, beta, weight in STARTS
    },
    "reading:large-a": {"network": {"a": 1e5}},
    "reading:large-sigma": {"network": {"sigma": 15000.0}},
    "reading:one-step": {"training": {"k": 1}},
    "reading:same-batch": {"training": {"inner_limit": 4}},
    "reading:mean-penalty": {"training": MEAN_PENALTY},
    "reading:mean-loss": {
        "training": MEAN_PENALTY | {"delta_start": 1e-3 * MEAN**2, "delta_tol": 4.35e-6 * MEAN**2}
    },
}
READINGS = {name: p | {"network": {"rho": FIRST_RHO, **p.get("network", {})}} for name, p in _POINTS.items()}

TRAINING_MASKS = ("radial:10", "radial:20", "radial:30", "radial:40")
UNSEEN_RADIAL = ("radial:15", "radial:25", "radial:35")
CARTESIAN = ("cartesian:10", "cartesian:20", "cartesian:30", "cartesian:40")
DIVERSE_TASKS = tuple(
    f"{c}:{mask}" for c in ("t1", "t2") for mask in ("radial:20", "radial:40", "cartesian:30")
)
OTHER = "other"  # in place of a contrast: the images of `--other`
FEWEST_SEEDS = 3  # of the experiments that are about the spread between seeds, or need it
TRACED_PHASES = 300
LIMIT_SIDE, LIMIT_PHASES = 48, 5000  # the window of the run in double precision, and its cap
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

    @property
    def kind(self) -> str:
        return self.method.partition(":")[0]

    @property
    def amount(self) -> float:
        return float(self.method.partition(":")[2])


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
        return [Row(self.contrast, mask, name, repeat) for mask in self.masks for name in methods or TABLED]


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
TRACED = TABLE1.rows(META)


class Contest(NamedTuple):
    """A method against a rival."""

    method: str
    rival: str
    masks: tuple[str, ...] = TRAINING_MASKS
    contrasts: tuple[str, ...] = ("t1",)

    def rows(self, *methods: str) -> list[Row]:
        names = methods or (self.method, self.rival)
        return [Row(each, mask, name) for name in names for each in self.contrasts for mask in self.masks]


BY_LENGTH = [
    Contest(META, CONVENTIONAL),
    *(Contest(f"{META_LONGER}:{n}", f"{AS_LONG}:{n}") for n in (4, 8, 16)),
]
_WAYS = [(DIVERSE_ADAPT, SCRATCH), (DIVERSE_ADAPT, DIVERSE_FINE_TUNE), (DIVERSE_FINE_TUNE, SCRATCH)]
_ON_NEW_DATA = [
    (f"{method}:{slices}", f"{rival}:{slices}") for slices in (1, 5, 25) for method, rival in _WAYS
]
_ON_NEW_DATA += [(f"{DIVERSE_ADAPT}:5", DIVERSE)]
CONTESTS: dict[str, tuple[str, list[Contest]]] = {
    "diverse": (
        "From T1 and T2 to FLAIR and to another anatomy, with 1, 5 or 25 slices",
        [Contest(*pair, ("radial:20",), (new,)) for new in ("flair", OTHER) for pair in _ON_NEW_DATA],
    ),
    "controls": (
        "Controls that change one thing each",
        [
            Contest(META, f"{PENALTY}:0"),  # the penalty
            Contest(NO_PENALTY, f"{PENALTY}:0"),  # the patients in the loss
            Contest(META, EQUAL_MULTITASK),  # how patients and gradients are spent, given as many of both
            Contest(META, EQUAL_CONVENTIONAL),  # the paper's comparison, given as many of both
        ],
    ),
    "equal-compute": (
        "One meta-learned model against four conventional ones that share its gradients",
        [Contest(META, EQUAL_TOTAL)],
    ),
    "penalty": (
        "The penalty's weight, over four decades",
        [Contest(name, f"{PENALTY}:0") for name in (META, *(f"{PENALTY}:{10**n}" for n in range(1, 5)))],
    ),
    "few-shot": (
        "A new mask, learned from 1, 5 or 25 slices",
        [
            Contest(f"{ADAPT}:{slices}", f"{rival}:{slices}", (mask,))
            for mask in ("radial:25", "cartesian:30")
            for slices in (1, 5, 25)
            for rival in (SCRATCH, FINE_TUNE)
        ],
    ),
    "under-trained": (
        "Meta-learning against a baseline that is trained too briefly",
        [Contest(META, name) for name in (CONVENTIONAL, *(f"{SHORTER}:{n}" for n in (4, 16, 64)))],
    ),
    "minimiser": (
        "Training that aims at the energy's minimiser",
        [
            Contest(META_LIMIT, META),  # what running on costs the paper's network
            Contest(MINIMISER, META_LIMIT),  # what training for the minimiser wins back
            Contest(MINIMISER, META),
            Contest(MINIMISER_LIMIT, MINIMISER),  # what running on costs the variant
        ],
    ),
    "adaptable": (
        "Our variant in which a task owns more than its weight",
        [
            Contest(ADAPTABLE, CONVENTIONAL, TRAINING_MASKS, ("t1", "t2")),
            Contest(ADAPTABLE, CONVENTIONAL, UNSEEN_RADIAL, ("t1", "t2")),
            Contest(ADAPTABLE, CONVENTIONAL, CARTESIAN, ("t2",)),
        ],
    ),
    "spread": ("The safeguard's part in the spread between seeds", [Contest(UNGUARDED, META)]),
    "cures": (
        "The method as printed, with one change at a time",
        [Contest(name, META) for name in CURES],
    ),
    "readings": (
        "The method as printed, under other readings of what the paper leaves open",
        [Contest(name, FIRST_READING) for name in (META, *READINGS) if name != FIRST_READING],
    ),
    "length": (
        "The method as printed, against the length of training",
        [*BY_LENGTH, Contest(META, f"{AS_LONG}:4")],  # the paper's baselines are four times as long
    ),
    "released": (
        "The released program's test script, trained by its own rule, and its training script for longer",
        [
            Contest(TEST_SCRIPT, META),
            *(Contest(f"{LONGER}:{n}", CONVENTIONAL, ("radial:20",)) for n in (4, 16)),
        ],
    ),
}

# What each target of the command scores. `all` works through these in order, and skips the contests.
PAPERS = {name: table for table in TABLES for name in (table.name, table.figure)}
PAIRED = {*PAPERS, "seeds"}  # by default, these have the training as printed too
TARGETS: dict[str, list[Row]] = {
    **{name: table.rows() for name, table in PAPERS.items()},
    "convergence": TRACED,
    "limit": TRACED,
    "ablations": ABLATIONS,
    "seeds": TABLE1.rows(CONVENTIONAL, META),
}
ALL = tuple(TARGETS)
TARGETS |= {name: [row for each in listed for row in each.rows()] for name, (_, listed) in CONTESTS.items()}
TARGETS["diverse"].sort(key=lambda row: row.kind)  # trainings of one kind share their traced graph
TARGETS["length"] += TABLE1.rows(ZERO_FILLING)
