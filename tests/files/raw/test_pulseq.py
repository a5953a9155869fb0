"""Pulseq scans. Each sequence is written by pypulseq, and its samples from the areas that it was given."""

import re
import shutil
import sys
from itertools import product

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.raw_files import (
    mrd_encoding,
    mrd_line,
    twix_block,
    twix_file,
    twix_measurement,
    twix_protocol,
    write_mrd,
)
from loa_tf import InputError, read_kspace
from loa_tf.files.kspace import Volumes
from tests.files.raw.signals import delayed, ifft, kspace_of, noted, only, parameters, sampled_at

pp = pytest.importorskip("pypulseq")
pytest.importorskip("twixtools")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N, FIELD = 16, 0.032  # metres
KSPACE, ALL = kspace_of((N, N)), range(N)
DWELL, RAMP = 1e-4, 2e-4


class Scanner:
    """Plays blocks, and keeps the samples of each readout."""

    def __init__(self, folder, read="x", phase="y"):
        self.path, self.read, self.phase = folder / "scan.dat", read, phase
        self.sequence, self.samples, self.k = (
            pp.Sequence(pp.Opts(max_grad=1e9, max_slew=1e13)),
            [],
            np.zeros(3),
        )
        self.sequence.set_definition("FOV", [FIELD, FIELD, 0.008])

    def pulse(self, degrees, use="excitation", millimetres=0):
        rf = pp.make_block_pulse(
            np.radians(degrees), duration=1e-3, delay=RAMP, freq_offset=100 * millimetres, use=use
        )
        self.sequence.add_block(rf, pp.make_trapezoid("z", amplitude=1e5, flat_time=1e-3, rise_time=RAMP))
        self.k = (-self.k if use == "refocusing" else np.zeros(3)) + [
            0,
            0,
            0.008 * 1e5 * 6e-4 * (use == "excitation"),
        ]

    def move(self, *target):
        areas = (np.array(target) - self.k) / [FIELD, FIELD, 0.008]
        axes = zip((self.read, self.phase, "z"), areas, strict=True)
        blocks = [
            pp.make_trapezoid(axis, area=area, duration=1e-3, rise_time=RAMP) for axis, area in axes if area
        ]
        self.sequence.add_block(pp.make_delay(1e-3), *blocks)
        self.k = np.array(target, float)

    def line(self, kspace, column, way=1, partition=0, **labels):
        """Samples at the frequencies -N/2 to N/2 - 1, in either order."""
        edge = way * (N / 2 + RAMP / DWELL / 2)
        self.move(-0.5 - edge, column - N // 2, partition)
        gradient = pp.make_trapezoid(
            self.read, amplitude=way / FIELD / DWELL, flat_time=N * DWELL, rise_time=RAMP
        )
        marks = [pp.make_label(name, "SET", value) for name, value in labels.items()]
        self.sequence.add_block(gradient, pp.make_adc(N, dwell=DWELL, delay=RAMP), *marks)
        self.k[0] = edge - 0.5
        self.samples.append(kspace[:, ::way, column])

    def save(self, runs=1, is_old=False):
        """Both files, and the raw one's path. Its readouts are numbered as they came."""
        self.sequence.write(str(self.path.with_suffix(".seq")), check_timing=False, v141_compat=is_old)
        blocks = [twix_block(samples, Lin=n) for n, samples in enumerate(self.samples * runs)]
        protocol = twix_protocol(N, N, {"tSequenceFileName": '"pulseq"'})
        self.path.write_bytes(twix_file(scan=twix_measurement(protocol, blocks)))
        return self.path


@pytest.fixture
def scanner(tmp_path):
    return Scanner(tmp_path)


def plain(scanner, order=ALL, kspace=KSPACE, **labels):
    for column in order:
        scanner.pulse(10)
        scanner.line(kspace, column, **labels)
    return scanner


@pytest.mark.parametrize("axes", ["xy", "yx"])
def test_bipolar_echoes_of_interleaved_slices_in_centric_order(tmp_path, axes):
    scanner = Scanner(tmp_path, *axes)
    for column in sorted(ALL, key=lambda column: abs(column - N // 2)):
        for height in (10, -10, 0):
            scanner.pulse(20, millimetres=height)
            for echo, way in enumerate((1, -1)):
                scanner.line((20 + height) * 1j**echo * KSPACE, column, way)
    scans = list(Volumes(scanner.save()))
    for echo, scan in enumerate(scans):
        assert_allclose(scan.kspace, [n * 1j**echo * KSPACE for n in (10, 20, 30)], atol=1e-4)
        timing = scan.geometry.timing
        assert timing.echo_time == pytest.approx((2.75, 5.65)[echo], abs=0.01)
        assert (timing.repetition_time, timing.flip_angle, timing.echo_number) == (22.2, 20, echo + 1)
    assert len(scans) == 2 and timing.varies == ("echo",) and not scan.geometry.is_placed
    assert_allclose(np.diag(scan.geometry.affine), (2, 2, 10, 1))


@pytest.mark.parametrize("is_old", [False, True])
def test_an_inverted_turbo_spin_echo_whether_or_not_its_pulses_are_named(scanner, is_old):
    for shot in range(4):
        scanner.pulse(180, "inversion")
        scanner.sequence.add_block(pp.make_delay(0.1))
        scanner.pulse(90)
        for column in ALL[shot::4]:
            scanner.move(3, 1, 0)
            scanner.pulse(160, "refocusing")
            scanner.line(KSPACE, column)
    scan = read_kspace(scanner.save(is_old=is_old))
    assert_allclose(scan.kspace, [KSPACE], atol=1e-5)
    assert scan.geometry.timing.inversion_time == pytest.approx(101.4)


@pytest.mark.parametrize(("navigators", "labels"), [(0, {}), (3, {}), (3, {"NAV": 1})])
def test_echo_planar(scanner, navigators, labels):
    ways = {1: KSPACE, -1: delayed(KSPACE, 0.6, 0.4)}
    scanner.pulse(90)
    for n in range(navigators):
        scanner.line(ways[(-1) ** n], N // 2, (-1) ** n, **labels)
    for n in ALL:
        scanner.line(ways[(-1) ** n], n, (-1) ** n, **dict.fromkeys(labels, 0))
    scan = read_kspace(scanner.save())
    assert_allclose(scan.kspace, [KSPACE], atol=1e-4 if navigators else 0.02 * abs(KSPACE).max())
    assert noted(scan, "by the navigators") == bool(navigators)


def test_labels_tell_averages_sets_and_a_reference_scan(scanner):
    plain(scanner, range(4, 12), 3 * KSPACE, REF=1)
    for number, average in np.ndindex(2, 2):
        plain(scanner, ALL[::2], (number + 1) * KSPACE, REF=0, SET=number, AVG=average)
    first, second = Volumes(scanner.save())
    assert_allclose([first.kspace[0], second.kspace[0] / 2], [only(KSPACE, ALL[::2])] * 2, atol=1e-5)
    assert_allclose(first.calibration[0], 3 * only(KSPACE, range(4, 12)), atol=1e-5)
    assert first.geometry.timing.varies == ("set",)


def test_unlabelled_repeats_are_volumes_unless_they_are_uneven(scanner):
    scans = list(Volumes(plain(plain(scanner), ALL, 2 * KSPACE).save(runs=2)))
    assert_allclose([scan.kspace[0] for scan in scans], [KSPACE, 2 * KSPACE] * 2, atol=1e-5)
    with pytest.warns(UserWarning, match="some lines more often"):
        assert len(Volumes(plain(scanner, [8]).save())) == 1


def test_three_dimensions(scanner):
    kspace = kspace_of((N, N, 4))
    for partition, column in np.ndindex(4, N):
        scanner.pulse(10)
        scanner.line(kspace[..., partition], column, partition=partition - 2)
    scan = read_kspace(scanner.save())
    assert_allclose(scan.kspace, ifft(kspace, (1,)).swapaxes(0, 1), atol=1e-5)
    assert_allclose(np.diag(scan.geometry.affine), (2, 2, 2, 1))


def test_samples_on_the_ramps_in_one_long_window_that_the_scanner_cuts(scanner):
    rise, flat, count = 4e-4, 12e-4, 40
    times = (np.arange(count) + 0.5) * 5e-5
    area = (times.clip(0, rise) ** 2 - (2e-3 - times).clip(0, rise) ** 2) / (2 * rise) + rise / 2
    points = 20 * (area + (times - rise).clip(0, flat)) / (rise + flat) - 10
    corners = np.add.outer(2e-3 * np.arange(N), [0, rise, rise + flat]).ravel()
    heights = np.outer((-1) ** np.arange(N), [0, 1, 1]).ravel() * 20 / FIELD / (rise + flat)
    read = pp.make_extended_trapezoid(
        "x", times=np.append(corners, 2e-3 * N), amplitudes=np.append(heights, 0)
    )
    blips = np.add.outer(2e-3 * np.arange(1, N), [-1e-4, 0, 1e-4]).ravel()
    phase = pp.make_extended_trapezoid(
        "y", times=np.append(0, blips), amplitudes=np.append(0, [0, 1e4 / FIELD, 0] * (N - 1))
    )
    scanner.pulse(90)
    scanner.move(-10, -N // 2, 0)
    scanner.sequence.add_block(read, phase, pp.make_adc(count * N, dwell=5e-5))
    scanner.samples = np.hsplit(np.hstack([sampled_at(KSPACE, (-1) ** n * points)[..., n] for n in ALL]), 10)
    scan = read_kspace(scanner.save(), correct=False)
    rows = scan.kspace.shape[2]  # they were sampled twice as densely as is needed, which gains √2
    expected = 2**0.5 * sampled_at(KSPACE, np.arange(rows) - rows // 2)
    assert np.linalg.norm(scan.kspace[0] - expected) < 0.05 * np.linalg.norm(expected)
    assert_allclose(scan.times, 2e-3 * (np.arange(N) - N // 2), atol=1e-4)
    assert noted(scan, "ramps") and scan.geometry.affine[0, 0] * rows == pytest.approx(32)


def test_spokes_are_off_the_grid_in_the_order_of_time(scanner):
    angles, k = np.arange(9) * 1.94, np.arange(N) - 7.5
    directions = np.stack([np.cos(angles), np.sin(angles)], 1)
    for direction in directions:
        scanner.pulse(10)
        scanner.move(*-9 * direction, 0)
        pairs = zip("xy", direction / FIELD / DWELL, strict=True)
        blocks = [
            pp.make_trapezoid(axis, amplitude=a, flat_time=N * DWELL, rise_time=RAMP)
            for axis, a in pairs
            if a
        ]
        scanner.sequence.add_block(*blocks, pp.make_adc(N, dwell=DWELL, delay=RAMP))
        scanner.samples.append(KSPACE[..., 8])
    scan = read_kspace(scanner.save())
    assert_allclose(scan.trajectory, k[:, None] * directions[:, None], atol=1e-2)
    assert scan.shape == (N, N) and scan.geometry.timing.echo_time == pytest.approx(2.7)
    assert_allclose(scan.times, np.broadcast_to(k * DWELL, (1, 9, N)), atol=0.51 * DWELL)


def test_a_sequence_can_be_named_also_for_ismrmrd(scanner, tmp_path):
    source = plain(scanner, ALL[::-1]).save().with_suffix(".seq")
    lines = [mrd_line(samples, n) for n, samples in enumerate(scanner.samples)]
    path = write_mrd(tmp_path / "other.h5", lines, mrd_encoding((N, N)))
    assert_allclose(read_kspace(path, sequence=source).kspace, [KSPACE], atol=1e-5)


def test_a_sequence_that_does_not_fit_stops_the_reading_even_if_it_only_lies_beside(scanner, monkeypatch):
    plain(scanner).samples.pop()
    path = scanner.save()
    source, text = path.with_suffix(".seq"), path.with_suffix(".seq").read_text()
    for content, cause in [(text, "16 readouts .* has 15"), (text[:900], "cannot be read"), ("", "scan.seq")]:
        source.write_text(content)
        with pytest.raises(InputError, match=cause):
            read_kspace(path, sequence=source)
        with pytest.raises(InputError, match="move it away"):
            read_kspace(path)
    with pytest.raises(InputError, match="no such file"):
        read_kspace(path, sequence=path.with_name("lost.seq"))
    monkeypatch.setitem(sys.modules, "pypulseq", None)
    with pytest.raises(InputError, match="pip install pypulseq"):
        read_kspace(path, sequence=source)


def test_samples_that_contradict_the_sequence_get_a_warning(scanner):
    with pytest.warns(UserWarning, match="may not be the sequence"):
        read_kspace(plain(scanner, ALL, np.fft.fftshift(KSPACE, 2)).save())


def test_multiband_is_refused(scanner):
    plain(scanner).sequence.set_definition("MultibandFactor", 3)
    with pytest.raises(InputError, match="multiband"):
        read_kspace(scanner.save())


@pytest.mark.parametrize("name", ["pulseq_3echoes", "pulseq_bipolar"])
def test_real_echoes(formats, tmp_path, name):
    scans = list(Volumes(formats / f"{name}.dat"))
    assert [scan.geometry.timing.echo_time for scan in scans] == [4, 9, 15]
    images = [abs(ifft(scan.kspace[0, 0])) for scan in scans]
    assert images[0].shape == (256, 256)
    assert np.corrcoef([image.ravel() for image in images]).min() > 0.85
    with pytest.warns(UserWarning, match="give its .seq file"):
        read_kspace(shutil.copy(formats / f"{name}.dat", tmp_path))


@pytest.mark.parametrize("flips", [(140, 70, 50, 60), (60, 60, 60, 60)])
def test_unnamed_refocusing_pulses_of_any_angle(scanner, flips):
    for shot in range(4):
        scanner.pulse(90)
        scanner.sequence.add_block(pp.make_delay(3e-4))
        for column, flip in zip(ALL[shot::4], flips, strict=True):
            scanner.move(12, 0, 3)
            scanner.pulse(flip, "refocusing")
            scanner.line(KSPACE, column)
        scanner.sequence.add_block(pp.make_delay(0.1))
    assert_allclose(read_kspace(scanner.save(is_old=True)).kspace, [KSPACE], atol=1e-5)


def test_unnamed_pulses_of_a_segmented_gradient_echo_all_excite(scanner):
    for segment in range(4):
        plain(scanner, ALL[segment::4]).sequence.add_block(pp.make_delay(0.1))
    assert_allclose(read_kspace(scanner.save(is_old=True)).kspace, [KSPACE], atol=1e-5)


def test_blocks_that_are_played_once(scanner):
    plain(plain(plain(scanner, [7], ONCE=1, REF=1), ALL, ONCE=0, REF=0), [9], ONCE=2, REF=1)
    first, *lines, last = scanner.samples
    scanner.samples = [first, *lines * 3, last]
    assert_allclose([scan.kspace[0] for scan in Volumes(scanner.save())], [KSPACE] * 3, atol=1e-5)


def edited(path, change):
    source = path.with_suffix(".seq")
    source.write_bytes(change(source.read_bytes()))
    return path


def test_a_label_is_set_before_it_is_raised(scanner):
    plain(scanner, SET=1)
    scanner.sequence.add_block(pp.make_label("SET", "INC", 1), pp.make_label("SET", "SET", 1))
    plain(scanner, kspace=2 * KSPACE)
    scanner.sequence.add_block(pp.make_label("SET", "SET", 2), pp.make_label("SET", "INC", 1))
    scans = list(Volumes(plain(scanner, kspace=3 * KSPACE).save()))
    assert [scan.geometry.timing.varies for scan in scans] == [("set",)] * 3


def test_readouts_labelled_off_are_left_out_unless_all_are(scanner, tmp_path):
    def off(text):
        return text.replace(b" PMC", b" OFF")

    scan = read_kspace(edited(plain(plain(scanner, [8], 5 * KSPACE, PMC=1), PMC=0).save(), off))
    assert_allclose(scan.kspace, [KSPACE], atol=1e-5)
    assert noted(scan, "1 readouts that are labelled OFF")
    assert_allclose(
        read_kspace(edited(plain(Scanner(tmp_path), PMC=1).save(), off)).kspace, [KSPACE], atol=1e-5
    )


@pytest.mark.parametrize("is_before_echo", [False, True])
def test_a_soft_delay_s_default_is_not_stated_as_a_fact(scanner, is_before_echo):
    for column in ALL:
        for step in range(2):
            scanner.line(KSPACE, column) if step else scanner.pulse(10)
            if step != is_before_echo:
                scanner.sequence.add_block(pp.make_soft_delay("T", default_duration=1e-3))
    timing = read_kspace(scanner.save()).geometry.timing
    assert (timing.echo_time is None, timing.repetition_time, timing.flip_angle) == (is_before_echo, None, 10)


def test_as_an_editor_saves_it(scanner):
    def saved(text):
        return b"\xef\xbb\xbf# caf\xe9\r\n" + text.replace(b"\n", b"\r\n").replace(b"FOV ", b"FOV\t")

    assert_allclose(read_kspace(edited(plain(scanner).save(), saved)).kspace, [KSPACE], atol=1e-5)


def test_rotations_turn_the_gradients_and_other_extensions_are_ignored_unless_required(scanner):
    def extended(text):
        text = re.sub(rb"(?m)^( *\d+( +\d+){6}) +0$(?=[^[]*\[RF\])", rb"\1 1", text)
        lists = (
            b"[EXTENSIONS]\n1 1 1 2\n2 2 1 0\n\nextension ROTATIONS 1\n1 0 0 0 1\n\nextension NEW 2\n1 5\n\n"
        )
        return text.replace(b"[SHAPES]", lists + b"[SHAPES]")

    path = edited(plain(scanner).save(), extended)  # by half a circle about z
    assert_allclose(read_kspace(path).kspace[0, :, 2:17, 1:], KSPACE[:, :0:-1, :0:-1], atol=1e-5)
    with pytest.raises(InputError, match="requires the extension NEW"):
        read_kspace(edited(path, lambda text: text.replace(b"FOV ", b"RequiredExtensions NEW\nFOV ")))


def test_ramps_in_the_raw_header_do_not_move_what_the_sequence_places(scanner):
    path = plain(scanner).save().with_suffix(".h5")
    write_mrd(path, [mrd_line(samples, 0) for samples in scanner.samples], mrd_encoding((N, N)))
    ramps = parameters(rampUpTime=100, flatTopTime=130, rampDownTime=100, acqDelayTime=37)
    with h5py.File(path, "r+") as file:
        file["dataset/xml"][0] = file["dataset/xml"][0].decode().replace("</encoding>", f"{ramps}</encoding>")
    assert_allclose(read_kspace(path).kspace, [KSPACE], atol=1e-5)


def test_the_halves_of_a_pulse_are_added(scanner):
    for column, sign in product(ALL, (1, -1)):
        rf = pp.make_sinc_pulse(0.2, duration=1e-3, delay=RAMP, center_pos=1, use="excitation")
        scanner.sequence.add_block(
            rf, pp.make_trapezoid("z", amplitude=sign * 1e5, flat_time=1e-3, rise_time=RAMP)
        )
        scanner.k = np.array([0, 0, sign * 0.008 * 1e5 * RAMP / 2])
        scanner.line(KSPACE + 0.7j * sign * KSPACE[:, ::-1], column)
    assert_allclose(read_kspace(scanner.save()).kspace, [KSPACE], atol=1e-5)
