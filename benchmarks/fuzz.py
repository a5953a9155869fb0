"""Feed damaged input to the parsers that this project wrote: `python -m benchmarks.fuzz`.

An input must be accepted or refused with an `InputError`, promptly and in little memory.
"""

import json
import random
import re
import signal
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

import click
import numpy as np
from tabulate import tabulate

from benchmarks.fuzz_raw import TARGETS as RAW_TARGETS
from loa_tf._support.errors import InputError
from loa_tf.datasets.splits import read_split
from loa_tf.files import read_kspace
from loa_tf.files.masks import load_mask
from loa_tf.settings.config import Config
from loa_tf.settings.config_file import from_dict, read_config, to_dict

HANG_SECONDS = 10
RUNAWAY_BYTES = 64 * 2**20

VALUES = [
    *b"0 -1 1 3 0.5 1e-320 1e999 nan inf NaN Infinity null true [] {} [[1]] [1,2] 1979-05-27 4096".split(),
    *(b'""', b'"none"', b"4294967296", b"9" * 30, b"9" * 5000, b"0x" + b"f" * 5000, "٢٠".encode()),
]
TOKENS = [
    *(bytes([byte]) for byte in b"\0\r\n\t \"'#%,.:;=[]{}\\/\xff"),
    *(b"\xef\xbb\xbf", b"\xff\xfe", b"\\ud800", b"\\u0000", b"[" * 3000, b"a." * 20_000, b"a" * 200_000),
]
FIELDS = [b"\0\0", b"\1\0", b"\0\x10", b"\xff\xff", bytes(4), b"\xff\xff\xff\x7f", b"\xff" * 8]


def _mask(path: Path) -> None:
    mask = load_mask(path.read_bytes().decode(errors="surrogateescape"), (16, 20))
    assert mask.shape == (16, 20) and mask.any()


def _config(path: Path) -> None:
    config = read_config(path)
    assert from_dict(to_dict(config)) == config


def _split(path: Path) -> None:
    patients = sum(read_split(path, ["p1", "p2", "Zoé"]).values(), [])
    assert 0 < len(patients) == len(set(patients))


def _header(path: Path) -> None:
    samples = np.ones(48, np.complex64)
    samples.tofile(path.with_suffix(".cfl"))
    assert read_kspace(path).kspace.size == samples.size


# For each file name: the parser, with a check of what it accepts, and the valid inputs to damage,
# as text or as binary records.
TARGETS: dict[str, tuple[Callable[[Path], None], Sequence[str | bytes]]] = {
    "mask": (_mask, ["radial:20", "Cartesian:12.5%", "poisson:0.2"]),
    "config.json": (_config, [json.dumps(to_dict(Config())), '{"training": {"clip_norm": 5}, "seed": 1}']),
    "config.toml": (
        _config,
        ['seed = 1\nmasks = ["radial:20"]\n[network]\nrho = 0.5\n[data]\ncrop = [8, 9]\n'],
    ),
    "split.csv": (_split, ["patient,split\np1,train\np2,val\nZoé,test\n", 'p1;train\r\n"p2";test\r\n']),
    "scan.hdr": (
        _header,
        ["# Dimensions\n4 6 1 2 1\n", "# Dimensions\n6 8\n# Affine\n" + "1 0 0 0 0 " * 3 + "1"],
    ),
    **RAW_TARGETS,
}


@dataclass
class Outcome:
    """How one parser fared."""

    accepted: int = 0
    refused: int = 0
    seconds: float = 0.0  # of the slowest input
    memory: int = 0  # of the hungriest
    faults: list[str] = field(default_factory=list)


def mutate(data: bytes, rng: random.Random) -> bytes:
    """Make one to three edits: swap a value, insert a token, change a byte, or cut or repeat a stretch."""
    for _ in range(rng.choice((1, 1, 2, 3))):
        start = rng.randint(0, len(data))
        end = min(len(data), start + rng.randint(1, 20))
        values = list(re.finditer(rb'[\d.]+|"[^"]*"', data[:10_000]))
        if values and rng.random() < 0.4:
            (start, end), middle = rng.choice(values).span(), rng.choice(VALUES)
        else:
            end, middle = rng.choice(
                [
                    (start, rng.choice(TOKENS)),
                    (start + 1, rng.randbytes(1)),
                    (end, b""),
                    (len(data), b""),
                    (end, data[start:end] * rng.choice((2, 500))),
                ]
            )
        data = data[:start] + middle + data[end:]
    return data


def overwrite(data: bytes, rng: random.Random) -> bytes:
    """Damage binary records where they stand: set a few fields to extreme values, and perhaps cut the end."""
    damaged = bytearray(data)
    used = np.flatnonzero(np.frombuffer(data, np.uint8))  # padding is not worth a case
    for _ in range(rng.choice((1, 2, 4, 16))):
        start = max(0, rng.choice(used) + rng.randint(-8, 8))
        value = rng.choice([*FIELDS, rng.randbytes(1)])
        damaged[start : start + len(value)] = value
    return bytes(damaged[: rng.randrange(len(data)) if rng.random() < 0.1 else len(data)])


def fuzz(name: str, cases: int, seed: int = 0) -> Outcome:
    """Run one of `TARGETS` on `cases` damaged inputs."""
    parse, samples = TARGETS[name]
    rng, outcome = random.Random(seed), Outcome()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        for sample in samples:  # these must pass, and they load what the parser imports
            path.write_bytes(sample.encode() if isinstance(sample, str) else sample)
            parse(path)
        for _ in range(cases):
            sample = rng.choice(samples)
            data = mutate(sample.encode(), rng) if isinstance(sample, str) else overwrite(sample, rng)
            path.write_bytes(data)
            try:
                with _watched(outcome):
                    parse(path)
                outcome.accepted += 1
            except InputError:
                outcome.refused += 1
            except Exception as error:
                outcome.faults.append(f"{name}: {error!r:.200} on {data!r:.200}")
    return outcome


@contextmanager
def _watched(outcome: Outcome) -> Iterator[None]:
    """Record the block's time and memory, and raise if either runs away."""

    def hang(*_: object) -> NoReturn:
        raise TimeoutError

    previous = signal.signal(signal.SIGPROF, hang)
    signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
    tracemalloc.start()
    start = time.process_time()
    try:
        yield
    finally:
        seconds, memory = time.process_time() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)
        outcome.seconds, outcome.memory = max(outcome.seconds, seconds), max(outcome.memory, memory)
        if seconds >= HANG_SECONDS or memory > RUNAWAY_BYTES:
            raise RuntimeError(f"took {seconds:.1f} s and {memory >> 20} MiB")


@click.command(help=__doc__)
@click.option("--cases", default=5000, show_default=True, help="Inputs for each parser.")
@click.option("--seed", default=0, show_default=True)
def main(cases: int, seed: int) -> None:
    outcomes = {name: fuzz(name, cases, seed) for name in TARGETS}
    rows = [
        (name, run.accepted, run.refused, len(run.faults), 1000 * run.seconds, run.memory / 2**20)
        for name, run in outcomes.items()
    ]
    header = ["input", "accepted", "refused", "faults", "slowest (ms)", "most memory (MiB)"]
    click.echo(tabulate(rows, header, "github", floatfmt=".1f"))
    faults = [fault for run in outcomes.values() for fault in run.faults]
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
