"""Raw scans that cannot be put on a grid, each refused by name and before memory is taken."""

import math
from collections.abc import Sequence

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.limits import MAX_COILS, MAX_SPARSITY, SMALL, check_size, dimensions
from loa_tf.files.raw.readouts import Encoding, Readout

BENT = 0.01  # of a trajectory's extent along the readout: how far it may stray sideways and be Cartesian
LOOKED_AT = 16  # readouts whose trajectories are compared


def check_cartesian(readouts: Sequence[Readout], encoding: Encoding) -> None:
    """Refuse what is not one slice or slab at a time, in parallel lines that say where they belong."""
    check_one_band(encoding)
    if encoding.trajectory not in ("cartesian", "epi"):
        raise InputError(
            f"its trajectory is '{encoding.trajectory}', and its readouts do not hold their points; give "
            f"them with {option('trajectory')}, or a Pulseq file with {option('sequence')}"
        )
    if len(readouts) > 1 and len({(readout.line, readout.partition) for readout in readouts}) == 1:
        raise InputError(
            f"its {len(readouts)} readouts all have the same line number: it is spectroscopy, or its "
            "sequence does not label the lines. For a Pulseq scan, give the .seq file with "
            f"{option('sequence')}"
        )


def check_one_band(encoding: Encoding) -> None:
    """Refuse slices that were excited at once."""
    if encoding.bands > 1:
        raise InputError(
            f"it is a multiband (simultaneous multi-slice) scan: each readout sums {encoding.bands} slices, "
            "and such raw files are not read here. Save its k-space and its single-band reference as arrays "
            f"(twixtools or ismrmrd can read them), and give the reference with {option('multiband')} and "
            f"the bands' shift with {option('band_shift')}"
        )


def check_readouts(readouts: Sequence[Readout]) -> None:
    """Refuse readouts without samples, or of too many or changing coils."""
    coils = sorted({readout.coils for readout in readouts})
    if coils[-1] > MAX_COILS:
        raise InputError(f"it has {coils[-1]} coils, and the limit is {MAX_COILS}")
    if len(coils) > 1:
        raise InputError(f"its lines come from different numbers of coils ({coils[0]} to {coils[-1]})")
    if coils[0] < 1 or any(readout.length <= sum(readout.discard) for readout in readouts):
        raise InputError("it has lines without samples")


def check_filled(shape: Sequence[int], readouts: Sequence[Readout], sides: bool = True) -> None:
    """Refuse k-space that is too large, or far larger than the readouts could fill."""
    check_size(shape, sides)
    measured = sum(readout.coils * readout.length for readout in readouts)
    if math.prod(shape) > max(SMALL, MAX_SPARSITY * measured):
        raise InputError(f"its header claims {dimensions(shape)} samples, and it stores only {measured:,}")


def are_parallel(readouts: Sequence[Readout]) -> bool:
    """Whether the trajectories, if there are any, are straight and share one direction."""
    spread = readouts[:: max(1, len(readouts) // LOOKED_AT)]
    readouts = [*readouts[:2], *spread]  # even steps may all meet the same angle
    paths = [
        r.trajectory[r.discard[0] : r.length - r.discard[1], :2] for r in readouts if r.trajectory is not None
    ]
    paths = [path - path[0].astype(float) for path in paths if path.shape[1] == 2 and np.isfinite(path).all()]
    if not paths:
        return True
    extents = np.linalg.svd(np.vstack(paths), compute_uv=False)
    return bool(extents[1:].sum() <= BENT * extents[0])
