from dataclasses import replace

import numpy as np
import pytest

from loa_tf import read_kspace
from loa_tf.recon.corrections.delays import Delays, estimate_delays, moved, without_delays
from tests.off_grid.signals import scan_of
from tests.recon.corrections.faults import radial
from tests.scans import error


@pytest.mark.parametrize("coils", [1, 4])
@pytest.mark.parametrize("delays", [(0.5, 0.3, 0), (-2, 1.2, 0.3), (0.1, 0.1, 0), (3, 3, 0)])
def test_delays_are_found(delays, coils):
    assert estimate_delays(radial(delays, coils=coils)) == pytest.approx((*delays, 0, 0), abs=0.02)


@pytest.mark.parametrize("shape", [(48, 48), (40, 56)])
def test_the_corrected_scan_is_what_its_trajectory_would_measure(shape):
    scan = without_delays(radial((0.6, -0.4, 0.1), (0.2, -0.1), shape=shape, slices=2))
    assert error(scan.kspace, scan_of(scan.trajectory, shape, 2)[0]) < 0.01
    assert "0.60 samples along the rows, -0.40 along the columns" in scan.notes[0] and "13°" in scan.notes[0]


def test_partial_echoes_missing_spokes_and_a_trajectory_for_each_slice():
    scan = radial((0.6, -0.4, 0.1), slices=2)
    kspace = scan.kspace[..., 34:] * (np.arange(24) % 5 > 0)[:, None]
    scan = replace(scan, kspace=kspace, trajectory=np.stack([scan.trajectory[:, 34:]] * 2))
    assert estimate_delays(scan) == pytest.approx((0.6, -0.4, 0.1, 0, 0), abs=0.02)
    assert without_delays(scan).trajectory.shape == scan.trajectory.shape


@pytest.mark.parametrize("name", ["heart_perfusion_radial_3", "heart_radial_12", "liver_radial_1"])
def test_a_further_delay_is_found_in_real_spokes(raw, name):
    scan = read_kspace(raw / "off-grid" / f"{name}.npz")
    later = moved(scan, Delays(-1.0, 0.7, -0.2))
    found = np.subtract(estimate_delays(later), estimate_delays(scan))
    assert found == pytest.approx((1.0, -0.7, 0.2, 0, 0), abs=0.04)
