"""Siemens raw files of both layouts."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.raw_files import twix_block, twix_file, twix_measurement, twix_protocol
from loa_tf._support.errors import InputError
from loa_tf.files import is_scan_file, read_kspace
from loa_tf.physics.geometry import Timing
from tests.files.raw.signals import delayed, ifft, kspace_of, noted, only, oversampled

pytest.importorskip("twixtools")

SHAPE = (16, 20)
KSPACE, ALL = kspace_of(SHAPE), range(20)
WIDE = oversampled(KSPACE)


def blocks(kspace, chosen, *flags, first=0, **fields):
    """Siemens stores the conjugate of our k-space."""
    fields["CenterLin"] = 10 - first
    return [twix_block(kspace[..., c].conj(), *flags, Lin=c - first, **fields) for c in chosen]


def measurement(parts, others=None, is_vd=True):
    return twix_measurement(twix_protocol(*SHAPE, others), parts, is_vd)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "meas.dat").write_bytes(
            content if isinstance(content, bytes) else twix_file(scan=measurement(*content))
        )
        return read_kspace(tmp_path / "meas.dat", **options)

    return read


@pytest.mark.parametrize("is_vd", [False, True])
def test_slices_averages_and_noise(read, is_vd):
    chosen, heights = range(4, 20), (12, 0, 6)
    parts = blocks(WIDE, [0], "NOISEADJSCAN", is_vd=is_vd)
    parts += [
        x for flag in ("SYNCDATA", "RTFEEDBACK", "PHASCOR") for x in blocks(WIDE, [9], flag, is_vd=is_vd)
    ]
    for average, number in np.ndindex(2, 3):
        kspace = (1 + heights[number]) * WIDE + (-1) ** average
        parts += blocks(kspace, chosen, first=4, is_vd=is_vd, Ave=average, Sli=number, height=heights[number])
    content = measurement(parts, is_vd=is_vd)
    scan = read(twix_file(scan=content) if is_vd else content)
    assert_allclose(scan.kspace, [n * only(KSPACE, chosen) for n in (1, 7, 13)], atol=1e-4)
    assert_allclose(scan.noise_scan, WIDE[..., 0], atol=1e-6)
    assert_allclose(scan.geometry.affine @ (8, 10, 2, 1), (0, 0, 12, 1), atol=1e-5)
    assert_allclose(scan.geometry.affine[:3, :3], np.diag([2, -3, 6]), atol=1e-5)


def test_the_last_measurement_is_read_with_the_noise_of_the_adjustment(read):
    adjustment = measurement(blocks(WIDE, [3], "NOISEADJSCAN") + blocks(5 * WIDE, ALL))
    content = twix_file(AdjCoilSens=adjustment, t1=measurement(blocks(WIDE, ALL)))
    scan = read(content)
    assert_allclose(scan.kspace[0], KSPACE, atol=1e-5)
    assert_allclose(scan.noise_scan, WIDE[..., 3], atol=1e-6)
    assert noted(scan, "measurement 2 of 2 (t1)")
    assert_allclose(read(content, variable="1").kspace[0], 5 * KSPACE, atol=1e-4)
    with pytest.raises(InputError, match=r"1 \(AdjCoilSens\), 2 \(t1\)"):
        read(content, variable="3")


def test_integrated_and_separate_reference_lines(read):
    outer, centre = blocks(WIDE, [0, 2, 4, 16, 18]), range(6, 15)
    shared = blocks(WIDE, centre[::2], "PATREFSCAN", "PATREFANDIMASCAN")
    scan = read([outer + shared + blocks(WIDE, centre[1::2], "PATREFSCAN")])
    assert_allclose(scan.kspace[0], only(KSPACE, [*ALL[::2], *centre]), atol=1e-5)
    scan = read([blocks(2 * WIDE, centre, "PATREFSCAN", first=6) + blocks(WIDE, ALL[::2])])
    assert_allclose(scan.kspace[0], only(KSPACE, ALL[::2]), atol=1e-5)
    assert_allclose(scan.calibration[0], 2 * only(KSPACE, centre), atol=1e-5)


@pytest.mark.parametrize("counter", ["Eco", "Phs", "Rep", "Set", "Idb"])
def test_volumes(read, counter):
    parts = blocks(WIDE, ALL) + blocks(2j * WIDE[:, ::-1], ALL, "REFLECT", **{counter: 1})
    assert_allclose(read([parts], volume=1).kspace[0], 2j * KSPACE, atol=1e-5)


def test_free_counters_that_only_number_the_lines_make_no_volumes(read):
    parts = blocks(WIDE, ALL[:10]) + blocks(WIDE, ALL[10:], Ida=1, Seg=1)
    assert_allclose(read([parts]).kspace[0], KSPACE, atol=1e-5)


def test_three_dimensions_with_oversampled_lines_and_partitions(read):
    kspace = kspace_of((*SHAPE, 6))
    parts = [x for z in range(6) for x in blocks(oversampled(kspace)[..., z], ALL, Par=z, CenterPar=3)]
    others = {"lPartitions": 6, "dSliceOversamplingForDialog": 0.5, "dPhaseOversamplingForDialog": 0.25}
    scan = read([parts, {f"sKSpace.{name}": value for name, value in others.items()}])
    assert_allclose(scan.kspace, ifft(kspace, (1,)).swapaxes(0, 1), atol=1e-5)
    assert scan.geometry.field == (16, 4)
    assert_allclose(np.linalg.norm(scan.geometry.affine[:3, :3], axis=0), (3.75, 1.25, 2))


def test_pulseq_is_sized_by_its_readouts(read):
    kspace = kspace_of((24, 12))
    parts = [twix_block(kspace[..., c], Lin=c) for c in (0, 2, 4, 5, 6, 7, 8, 10)]
    scan = read([parts, {"tSequenceFileName": '"%CustomerSeq%\\pulseq"'}])
    assert_array_equal(scan.kspace[0], only(kspace, (0, 2, 4, 5, 6, 7, 8, 10)))
    assert noted(scan, "Pulseq")


def test_pulseq_without_labels_is_right_only_in_linear_order(read, recwarn):
    def unlabelled(order, ticks):
        parts = [twix_block(KSPACE[..., c], Lin=n, TimeStamp=n * ticks) for n, c in enumerate(order)]
        return read([parts, {"tSequenceFileName": '"pulseq"'}])

    assert_array_equal(unlabelled(ALL, ticks=4).kspace[0], KSPACE)
    assert not [w for w in recwarn if w.category is UserWarning]
    for order in (sorted(ALL, key=lambda c: abs(c - 10)), [*ALL, *ALL], [10] * 20):  # centric, twice, radial
        with pytest.warns(UserWarning, match="do not run through k-space once"):
            unlabelled(order, ticks=4)
    with pytest.raises(InputError, match="echo-planar Pulseq"):
        unlabelled(ALL, ticks=0.4)


def test_pulseq_without_labels_in_groups_or_in_turns(read):
    def unlabelled(lines, ticks):
        parts = [twix_block(line, Lin=n, TimeStamp=ticks(n)) for n, line in enumerate(lines)]
        return read([parts, {"tSequenceFileName": '"pulseq"'}])

    with pytest.warns(UserWarning, match="come in groups"):
        unlabelled(KSPACE.transpose(2, 0, 1), lambda n: 2 * n + 9 * (n // 2))
    with pytest.warns(UserWarning, match="several images in turn"):
        unlabelled([factor * KSPACE[..., c] for c in ALL for factor in (1, 0.8)], lambda n: 4 * n)


@pytest.mark.parametrize(("mode", "inversion"), [("0x4", None), ("0x2", 300)])
def test_times_are_those_that_were_played(read, mode, inversion):
    others = {f"alTE[{n}]": time for n, time in enumerate((3000, 7500, 20000))} | {"lContrasts": 2}
    others |= {
        "alTR[0]": 12000,
        "alTI[0]": 300000,
        "adFlipAngleDegree[0]": 15,
        "sPrepPulses.ucInversion": mode,
    }
    scan = read([blocks(WIDE, ALL) + blocks(WIDE, ALL, Eco=1), others], volume=1)
    assert scan.geometry.timing == Timing(7.5, 12, inversion, 15, 2, None, ("echo",), (1,))


def test_echo_planar(read):
    backward = delayed(WIDE, 0.8, 1)[:, ::-1]
    lines = blocks(WIDE, ALL[::2]) + blocks(backward, ALL[1::2], "REFLECT")
    assert_allclose(read([lines], guess=False).kspace[0], KSPACE, atol=0.02 * abs(KSPACE).max())
    navigators = blocks(WIDE, [10], "PHASCOR", "RTFEEDBACK") + blocks(backward, [10], "PHASCOR", "REFLECT")
    assert_allclose(read([navigators + lines]).kspace[0], KSPACE, atol=1e-4)


@pytest.mark.parametrize(
    ("others", "cause"),
    [
        ({"sKSpace.ucTrajectory": "0x2"}, "radial"),
        ({"sSliceAcceleration.lMultiBandFactor": 2}, "multiband"),
        ({"tSequenceFileName": '"cmrr_mbep2d_bold"', "sWipMemBlock.alFree[13]": 4}, "4 slices"),
    ],
)
def test_scans_that_are_refused_by_name(read, others, cause):
    with pytest.raises(InputError, match=cause):
        read([blocks(WIDE, ALL), others])


def test_a_file_that_is_cut_short(read):
    content = twix_file(scan=measurement(blocks(WIDE, ALL)))
    for length in (5000, 10300, len(content) - 700):
        with pytest.raises(InputError, match="truncated"):
            read(content[:length])
    with pytest.warns(UserWarning, match="no end mark"):
        read(content[: -len(twix_block(np.zeros((1, 16))))])


def test_a_block_of_no_length_ends_the_reading(read):
    with pytest.raises(InputError, match="damaged"):
        read([[bytes(4) + blocks(WIDE, [0], "SYNCDATA")[0][4:]]])


def test_another_program_s_dat_file(read, tmp_path):
    with pytest.raises(InputError, match="not Siemens raw data"):
        read(b"1.5 2.5\n")
    assert not is_scan_file(tmp_path / "meas.dat")


def test_without_the_library_the_message_says_what_to_install(read, monkeypatch):
    content = measurement(blocks(WIDE, ALL, is_vd=False), is_vd=False)
    monkeypatch.setitem(sys.modules, "twixtools", None)
    with pytest.raises(InputError, match="pip install twixtools"):
        read(content)


def test_a_moved_table_moves_the_image(read):
    moved, still = (read([blocks(WIDE, ALL), {"lScanRegionPosTra": z}]).geometry for z in (-35.0, 0.0))
    assert_allclose((moved.affine - still.affine)[:3, 3], (0, 0, -35))
