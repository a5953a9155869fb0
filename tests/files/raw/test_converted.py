"""ISMRMRD as converters and simulators write it: signs, flags, counters, ramps, stored points and times."""

import h5py
import ismrmrd
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.raw_files import mrd_encoding, mrd_header, mrd_line, write_mrd
from loa_tf import InputError
from loa_tf.files.kspace import Volumes
from loa_tf.physics.geometry import Timing
from tests.files.raw.signals import delayed, kspace_of, mrd_lines, noted, only, parameters, sampled_at

SHAPE = (32, 20)
KSPACE, ALL, ENCODING = kspace_of(SHAPE), range(20), mrd_encoding(SHAPE)
SIEMENS = "<acquisitionSystemInformation><systemVendor>SIEMENS</systemVendor></acquisitionSystemInformation>"
RAMPS = {"rampUpTime": 100, "flatTopTime": 130, "rampDownTime": 100, "acqDelayTime": 37, "dwellTime": 4}


@pytest.fixture
def read(tmp_path):
    """All volumes of a file whose header has more XML at its `top` level, or `inside` its encoding."""

    def read(lines, encoding=ENCODING, top="", inside="", **options):
        (path := tmp_path / "raw.h5").unlink(missing_ok=True)
        with h5py.File(write_mrd(path, lines, encoding), "r+") as file:
            xml = file["dataset/xml"]
            xml[0] = xml[0].decode().replace("</encoding>", f"{inside}</encoding>{top}")
        return list(Volumes(path, **options))

    return read


def test_siemens_k_space_is_the_conjugate(read):
    (plain,), (siemens,) = read(mrd_lines(KSPACE, ALL)), read(mrd_lines(KSPACE.conj(), ALL), top=SIEMENS)
    assert_array_equal(siemens.kspace, plain.kspace)
    assert_array_equal(siemens.geometry.affine, plain.geometry.affine)
    assert siemens.geometry.is_placed


def test_without_directions_there_is_only_a_voxel_size(read):
    (scan,) = read(mrd_lines(KSPACE, ALL, read_dir=(0, 0, 0), phase_dir=(0, 0, 0), slice_dir=(0, 0, 0)))
    assert not scan.geometry.is_placed
    assert_allclose(np.diag(scan.geometry.affine), (2, 3, 5, 1))


def test_flag_29_marks_image_lines_unless_they_repeat_the_others(read):
    flag, centre = "SURFACECOILCORRECTIONSCAN_DATA", range(7, 13)
    outer = mrd_lines(KSPACE, [line for line in ALL if line not in centre])
    for lines in (
        outer + mrd_lines(KSPACE, centre, flag),
        mrd_lines(KSPACE, ALL, flag),
        mrd_lines(5 * KSPACE, centre, flag) + mrd_lines(KSPACE, ALL),
        mrd_lines(KSPACE[:1], centre, flag, slice=1) + mrd_lines(KSPACE, ALL),
    ):
        assert_array_equal(read(lines)[0].kspace, [KSPACE])


def test_user_counters_make_volumes_only_where_they_tell_lines_apart(read):
    def lines(factor, image):
        made = mrd_lines(factor * KSPACE, ALL)
        for number, line in enumerate(made):  # a running number, a half of k-space, and the image
            line.idx.user[0], line.idx.user[1], line.idx.user[4] = 20 * image + number, number // 10, image
        return made

    scans = read(lines(1, 0) + lines(2j, 1))
    assert_array_equal([scan.kspace[0] for scan in scans], [KSPACE, 2j * KSPACE])
    assert scans[1].geometry.timing.varies == ("user",)
    assert len(read(lines(1, 0))) == 1


@pytest.mark.parametrize("has_navigators", [True, False])
@pytest.mark.parametrize("offset", [0, 9])
def test_echo_planar_on_the_ramps_as_siemens_converter_writes_it(read, has_navigators, offset):
    """Its header leaves out the oversampling. The field is moved `offset` mm by a fixed frequency."""
    times = 37 + 4 * (np.arange(64) + 0.5)
    fine = np.linspace(0, 330, 33001)
    area = np.interp(times, fine, np.interp(fine, [0, 100, 230, 330], [0, 1, 1, 0]).cumsum() / 100)
    points = np.interp(area, area[[0, -1]], [-16, 15.5])
    error = np.exp(2j * np.pi * offset / 64 * (times - area) * 31.5 / np.ptp(area))[:, None]
    ways = (sampled_at(KSPACE, points) * error, sampled_at(delayed(KSPACE, 0.3, 0.5), -0.5 - points) / error)
    navigators = [(10, n % 2, ["PHASECORR_DATA"]) for n in range(3 * has_navigators)]
    lines = []
    for n, back, flags in navigators + [(n, n % 2, []) for n in ALL]:
        fields = {"center_sample": 32 - back, "position": (0, offset, 0)}
        lines.append(mrd_line(ways[back][..., n].conj(), n, *flags, *["REVERSE"] * back, **fields))
    inside = f"<trajectoryDescription>{parameters(**RAMPS)}</trajectoryDescription>"
    (scan,) = read(lines, mrd_encoding(SHAPE, trajectory="epi"), SIEMENS, inside)
    result = scan.kspace[0] * np.vdot(scan.kspace[0], KSPACE) / np.linalg.norm(scan.kspace[0]) ** 2
    assert np.linalg.norm(result - KSPACE) < 0.04 * np.linalg.norm(KSPACE)
    assert_allclose(np.linalg.norm(scan.geometry.affine[:3, :3], axis=0), (2, 3, 5))
    assert noted(scan, "ramps") and noted(
        scan, "by the navigators" if has_navigators else "fitted to the image"
    )


def test_ghosts_without_navigators_stay_if_nothing_is_to_be_corrected(read):
    late = delayed(KSPACE, 0.3, 0.5)
    lines = mrd_lines(KSPACE, ALL[::2]) + mrd_lines(late[:, ::-1], ALL[1::2], "REVERSE", center_sample=15)
    assert_allclose(read(lines)[0].kspace[0], KSPACE, atol=0.01 * abs(KSPACE).max())
    assert_allclose(
        read(lines, correct=False)[0].kspace[0], only(KSPACE, ALL[::2]) + only(late, ALL[1::2]), atol=1e-5
    )


@pytest.mark.parametrize("trajectory", ["other", "epi", "cartesian"])
@pytest.mark.parametrize("chosen", [ALL, ALL[::2]])
def test_lines_are_placed_by_their_stored_points(read, trajectory, chosen):
    """Every other one runs backwards, with no flag that says so."""
    lines = []
    for number, column in enumerate(chosen):
        way = slice(None, None, -1 if number % 2 else 1)
        points = np.stack([np.arange(-16, 16) / 32, np.full(32, column / 20 - 0.5)], 1).astype(np.float32)
        lines.append(mrd_line(KSPACE[:, way, column], number, trajectory=points[way].copy()))
    (scan,) = read(lines, mrd_encoding(SHAPE, trajectory=trajectory), correct=False)
    assert_array_equal(scan.kspace[0], only(KSPACE, chosen))
    assert_allclose(np.linalg.norm(scan.geometry.affine[:3, :3], axis=0), (2, 3, 5))


def test_other_points_are_off_the_grid(read):
    k = np.arange(-16, 16)
    paths = [np.stack([k, (n - 10) * np.abs(k) / 16], 1).astype(np.float32) for n in ALL]
    lines = [mrd_line(KSPACE[..., 10], n, trajectory=path) for n, path in enumerate(paths)]
    (scan,) = read(lines, mrd_encoding((32, 32), field=(64, 64, 5), trajectory="other"))
    assert_allclose(scan.trajectory, paths, atol=1e-4)


@pytest.mark.parametrize("name", ["MultiBandFactor", "sSliceAcceleration.lMultiBandFactor", "SMS_factor"])
def test_multiband_among_the_user_s_parameters(read, name):
    def read_with(factor):
        return read(
            mrd_lines(KSPACE, ALL), top=f"<userParameters>{parameters(**{name: factor})}</userParameters>"
        )

    assert len(read_with(1)) == 1
    with pytest.raises(InputError, match="multiband.* 3 slices"):
        read_with(3)


def sequence(**lists):
    items = "".join(f"<{name}>{value}</{name}>" for name, values in lists.items() for value in values)
    return f"<sequenceParameters>{items}</sequenceParameters>"


def test_each_echo_and_inversion_has_its_time(read):
    lines = [x for e, s in np.ndindex(2, 2) for x in mrd_lines(KSPACE, ALL[8:12], contrast=e, set=s)]
    scans = read(lines, top=sequence(TR=[30], TE=[4, 9], TI=[700, 2500], flipAngle_deg=[4, 5]))
    assert [scan.geometry.timing for scan in scans] == [
        Timing(echo, 30, inversion, angle, number, None, ("echo", "inversion"), (number - 1, angle - 4))
        for number, echo in enumerate((4, 9), 1)
        for inversion, angle in ((700, 4), (2500, 5))
    ]


@pytest.mark.parametrize(("counter", "times"), [("phase", [10, 50, 90]), ("repetition", [0, 250, 500])])
@pytest.mark.parametrize("centre", [[], [9, 10]])
def test_interleaved_frames_have_their_own_lines_and_times(read, counter, times, centre):
    lines, chosen = [], [sorted({*ALL[frame::3], *centre}) for frame in range(3)]
    for frame in range(3):
        stamps = {
            "physiology_time_stamp": (4 + 16 * frame, 0, 0),
            "acquisition_time_stamp": 7000 + 100 * frame,
        }
        lines += mrd_lines((frame + 1) * KSPACE.conj(), chosen[frame], **stamps, **{counter: frame})
    scans = read(lines, top=SIEMENS)
    for frame, scan in enumerate(scans):
        assert_array_equal(scan.kspace[0], (frame + 1) * only(KSPACE, chosen[frame]))
        assert_array_equal(scan.mask, only(np.ones((1, *SHAPE)), chosen[frame]))
        assert scan.geometry.timing == Timing(frame_time=times[frame], varies=(counter,), position=(frame,))
    assert read(lines)[1].geometry.timing.frame_time is None  # only Siemens' stamps have a known unit


@pytest.mark.parametrize("counter", ["average", "segment"])
def test_the_counter_that_the_header_gives_to_diffusion_tells_volumes_apart(read, counter):
    lines = mrd_lines(KSPACE, ALL) + mrd_lines(0.9 * KSPACE, ALL, **{counter: 1})
    top = f"<sequenceParameters><diffusionDimension>{counter}</diffusionDimension></sequenceParameters>"
    assert_allclose([scan.kspace[0] for scan in read(lines, top=top)], [KSPACE, 0.9 * KSPACE], atol=1e-6)


@pytest.mark.parametrize("counter", ["phase", "repetition"])
@pytest.mark.parametrize(("lost", "kept"), [(range(8, 12), 4), (range(8), 4), (range(3), 6)])
def test_last_frames_that_lack_their_centre_or_much_else_are_left_out(read, counter, lost, kept):
    chosen = [[line for line in ALL if n < 4 or line not in lost] for n in range(6)]
    scans = read([x for n, own in enumerate(chosen) for x in mrd_lines(KSPACE, own, **{counter: n})])
    assert len(scans) == kept and noted(scans[0], "Left out the last 2") == (kept == 4)


def test_frames_after_a_fully_sampled_first_one_are_not_unfinished(read):
    chosen = [ALL, *(ALL[n % 3 :: 3] for n in range(5))]
    assert len(read([x for n, own in enumerate(chosen) for x in mrd_lines(KSPACE, own, repetition=n)])) == 6


def test_a_converted_siemens_scan_keeps_its_table_position_and_not_an_idle_inversion_time(read):
    table = "<relativeTablePosition><x>0</x><y>0</y><z>-40</z></relativeTablePosition>"
    top = f"{SIEMENS}<measurementInformation>{table}</measurementInformation>{sequence(TI=[300])}"
    (moved,), (still,) = (read(mrd_lines(KSPACE, ALL), top=xml) for xml in (top, SIEMENS))
    assert_allclose((moved.geometry.affine - still.geometry.affine)[:3, 3], (0, 0, -40))
    assert moved.geometry.timing.inversion_time is None


@pytest.mark.parametrize("name", ["scan.mrd", "scan.h5", "scan.bin"])
def test_a_stream_is_read_as_its_hdf5_twin_is(read, tmp_path, name):
    messages = pytest.importorskip("ismrmrd.serialization")
    points = np.arange(32, dtype=np.float32)[:, None]
    lines = [
        mrd_line(
            echo * KSPACE[..., n], n, trajectory=points, contrast=echo, position=(1, 2, 3), discard_pre=2
        )
        for echo in (1, 2)
        for n in ALL
    ]
    others = [
        "some text",
        np.ones((2, 3), np.float32),
        ismrmrd.Waveform.from_array(np.ones((2, 5), np.uint32)),
        ismrmrd.Image.from_array(np.ones((2, 1, 4, 3), np.complex64), transpose=False),
    ]
    header = ismrmrd.xsd.CreateFromDocument(mrd_header(ENCODING))
    with messages.ProtocolSerializer(str(path := tmp_path / name)) as stream:
        for message in (messages.ConfigFile("default.xml"), header, *lines[:9], *others, *lines[9:]):
            stream.serialize(message)
    for ours, twin in zip(Volumes(path), read(lines), strict=True):
        assert_array_equal(ours.kspace, twin.kspace)
        assert_array_equal(ours.geometry.affine, twin.geometry.affine)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="truncated after 40 readouts"):
        Volumes(path)
