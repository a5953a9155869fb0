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


def test_a_partial_echo_that_is_filled_with_zeros():
    scan = radial((0.6, -0.4, 0.1))
    scan = replace(scan, kspace=scan.kspace * (np.arange(96) >= 42))
    assert estimate_delays(scan) == pytest.approx((0.6, -0.4, 0.1, 0, 0), abs=0.03)


TIME = np.arange(40) / 40
GAINS = {
    "drift": np.exp(0.35j * TIME),
    "drift that speeds up, and fading": np.exp(0.8j * TIME**2) * (1 - 0.3 * TIME),
    "approach to steady state": 1 + 2 * np.exp(-TIME / 0.15),
    "breathing": np.exp(0.2j * np.sin(9 * TIME)) * (1 + 0.1 * np.cos(9 * TIME)),
}


def in_order(gains, delays=(0, 0, 0), coils=1):
    """Over half a turn, so that whatever changes with time also changes with the angle."""
    scan = radial(delays, coils=coils, angles=np.pi * TIME)
    return replace(scan, kspace=(scan.kspace * np.reshape(gains, (-1, 1))).astype(np.complex64))


@pytest.mark.parametrize("coils", [1, 4])
@pytest.mark.parametrize("cause", GAINS)
def test_a_signal_that_changes_is_no_delay(cause, coils):
    scan = in_order(GAINS[cause], coils=coils)
    assert without_delays(scan) is scan


@pytest.mark.parametrize("cause", GAINS)
def test_nor_does_it_hide_one(cause):
    found = estimate_delays(in_order(GAINS[cause], (0.7, 0.4, 0), coils=4))
    assert found == pytest.approx((0.7, 0.4, 0, 0, 0), abs=0.05)


def test_one_coil_is_enough_for_spokes_in_order():
    assert estimate_delays(in_order(1, (0.7, 0.4, 0))) == pytest.approx((0.7, 0.4, 0, 0, 0), abs=0.05)


def test_the_phase_of_eddy_currents_is_undone_where_there_is_no_delay():
    scan = without_delays(radial(phase=(0.2, -0.1)))
    assert error(scan.kspace, radial().kspace) < 0.01
    assert scan.notes == ("Corrected a phase of up to 13° between the spokes and their mean.",)


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [("heart_perfusion_radial_3", 0.08), ("heart_radial_12", 0.04), ("liver_radial_1", 0.04)],
)
@pytest.mark.parametrize("further", [(1.0, -0.7, 0.2), (0.4, 0.4, 0)])
def test_a_further_delay_is_found_in_real_spokes(raw, name, tolerance, further):
    """The perfusion scan's own delays are too small to be proven, and are found only beside a larger one."""
    scan = read_kspace(raw / "off-grid" / f"{name}.npz")
    later = moved(scan, Delays(*np.negative(further)))
    found = np.subtract(estimate_delays(later), estimate_delays(scan) or 0)
    assert found == pytest.approx((*further, 0, 0), abs=tolerance)
