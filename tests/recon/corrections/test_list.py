"""What holds for every correction. A new one needs a faulty scan in `FAULTY`."""

from dataclasses import replace

import numpy as np
import pytest

from loa_tf.files import Scan, Volumes
from loa_tf.physics.trajectories import draw_trajectory
from loa_tf.recon.corrections import CORRECTIONS, corrected
from tests.off_grid.signals import scan_of
from tests.recon.corrections.faults import on_grid, radial, spiked

FAULTY = {
    "without_spikes": lambda: spiked(on_grid(), (9, 40), 0.3),
    "without_delays": lambda: radial((0.5, 0.3, 0.0)),
}
SPIRAL = draw_trajectory("spiral:8", (48, 48))
SCATTERED = np.random.default_rng(0).uniform(-24, 24, (20, 90, 2))
NOISE = np.random.default_rng(0).standard_normal((3, 2, 48, 96, 2), np.float32).view(np.complex64)[..., 0]
SOUND = {
    "lines": on_grid,
    "no noise": lambda: on_grid(noise=0),
    "one coil": lambda: on_grid(coils=1),
    "radial": radial,
    "spiral": lambda: Scan(scan_of(SPIRAL, (48, 48))[0], trajectory=SPIRAL, shape=(48, 48)),
    "scattered": lambda: Scan(scan_of(SCATTERED, (48, 48))[0], trajectory=SCATTERED, shape=(48, 48)),
    "noise": lambda: Scan(NOISE),
    "radial noise": lambda: replace(radial(), kspace=NOISE[:, :, :24]),
    "zeros": lambda: Scan(0 * NOISE),
    "radial zeros": lambda: replace(radial(), kspace=0 * NOISE[:, :, :24]),
    "one line": lambda: Scan(NOISE[..., :1]),
    "tiny": lambda: Scan(NOISE[..., :2, :3]),
}
every = pytest.mark.parametrize("correction", CORRECTIONS)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@every
@pytest.mark.parametrize("kind", SOUND)
def test_a_sound_scan_is_left_alone(correction, kind):
    scan = SOUND[kind]()
    assert correction(scan) is scan


@every
@pytest.mark.parametrize("unit", [1, 1e-25, 1e25])
def test_a_fault_is_mended_once_and_reported(correction, unit):
    scan = FAULTY[correction.__name__]()
    scan = replace(scan, kspace=scan.kspace * np.float32(unit), notes=("Read.",))
    scan.kspace.flags.writeable = False
    mended = correction(scan)
    assert len(mended.notes) == 2 and mended.notes[0] == "Read."
    assert mended.kspace.dtype == np.complex64 and mended.kspace.shape == scan.kspace.shape
    assert corrected(mended) is mended


@pytest.mark.filterwarnings("ignore")
def test_nothing_is_found_in_real_files(formats):
    names = ("*.dat", "*.h5", "*.data", "bart_brain_ksp.cfl", "chiew*.mat", "mripy*.mat")
    for path in (path for name in names for path in formats.glob(name)):
        for scan in Volumes(path):
            assert corrected(scan) is scan, path
