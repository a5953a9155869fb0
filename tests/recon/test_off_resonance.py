"""Scans under a field map, whose samples come from the direct sum."""

import ismrmrd
import numpy as np
import pytest
from numpy.testing import assert_allclose

import loa_tf
from benchmarks.raw_files import mrd_encoding, mrd_header, mrd_line, write_mrd
from loa_tf.physics.scan import Scan
from tests.reference import complex_normal
from tests.scans import error, full_scan, lines, run, write_ismrmrd

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SHAPE = (32, 30)
ROWS, COLUMNS = (np.indices(SHAPE).T - np.array(SHAPE) // 2).T
FIELD = 60 * np.sin(ROWS / 14 + COLUMNS / 9)
SCAN = full_scan(SHAPE, 1, 4)
TRUTH, COILS = np.abs(SCAN.truth[0]), SCAN.maps[0] * SCAN.truth
SPIRAL, GRID = loa_tf.draw_trajectory("spiral:24", SHAPE), np.stack([ROWS, COLUMNS], -1)
OUTWARDS, ACROSS = np.linspace(0, 0.015, SPIRAL.shape[1]), 8e-4 * COLUMNS[0]


def direct_sum(points, times, field=FIELD, images=COILS, noise=0.003):
    cycles = points / SHAPE @ GRID.reshape(-1, 2).T + np.multiply.outer(times, field.ravel())
    samples = np.exp(-2j * np.pi * cycles) @ images.reshape(len(images), -1).T / np.sqrt(ROWS.size)
    samples = np.moveaxis(samples, -1, 0)
    return (samples + noise * complex_normal(np.random.default_rng(0), samples.shape)).astype(np.complex64)


def spiral(samples, **options):
    return loa_tf.reconstruct(samples, trajectory=SPIRAL, shape=SHAPE, **options)


@pytest.mark.parametrize(
    ("points", "times", "field"),
    [
        (SPIRAL, OUTWARDS, FIELD),
        (SPIRAL, 0.03 + 2 * OUTWARDS, 3 * FIELD - 400),
        (SPIRAL, OUTWARDS, 0 * FIELD + 50),
        (SPIRAL, 0 * OUTWARDS + 0.01, FIELD),
        (GRID, ACROSS + 1e-5 * ROWS * (-1.0) ** COLUMNS, 2 * FIELD),
    ],
)
def test_the_segments_give_the_direct_sum(points, times, field):
    expected = direct_sum(points, times, field, noise=0)
    path = None if points is GRID else points
    a = Scan(expected[None], trajectory=path, shape=SHAPE, times=times, field_map=field[None]).sampling(0)
    assert error(a.forward(COILS), a.roots * expected) < 5e-3


def test_a_spiral_is_about_as_good_as_on_resonance_and_its_error_map_knows():
    samples = direct_sum(SPIRAL, OUTWARDS)
    result = spiral(samples, field_map=FIELD, times=OUTWARDS, error_map=True)
    still = spiral(direct_sum(SPIRAL, 0 * OUTWARDS), error_map=True)
    ours, best, blurred = (error(abs(each.image), TRUTH) for each in (result, still, spiral(samples)))
    assert ours < 10 ** (1.5 / 20) * best < blurred / 2
    assert result.expected_psnr == pytest.approx(still.expected_psnr, abs=1.5)


def test_each_slice_of_an_echo_planar_series_is_undistorted_by_its_own_field():
    fields, mask = np.stack([FIELD, -FIELD]), lines(SHAPE)
    kspace = np.stack([direct_sum(GRID, ACROSS, field) for field in fields])
    series = np.stack([kspace * mask, 0.5 * kspace * np.roll(mask, 1, 1)])
    result = loa_tf.reconstruct(series, field_map=fields, times=ACROSS)
    truth = np.multiply.outer([[1, 1], [0.5, 0.5]], TRUTH)
    assert error(abs(result.image), truth) < 0.05 < error(abs(loa_tf.reconstruct(series).image), truth) / 3
    assert "together" in " ".join(result.notes)


def test_a_stream_is_cut_with_its_times():
    times = OUTWARDS * np.repeat([1, -1], 12)[:, None]
    image = spiral(direct_sum(SPIRAL, times), field_map=FIELD, times=times, spokes=12).image
    assert error(abs(image[:, 0]), np.stack([TRUTH, TRUTH])) < 0.1


def test_the_command_takes_the_times_of_a_raw_spiral_or_of_a_file(tmp_path):
    samples = direct_sum(SPIRAL, times := 4e-4 * np.arange(SPIRAL.shape[1]))
    readouts = [
        mrd_line(samples[:, n], n, trajectory=path / np.float32(SHAPE), sample_time_us=400)
        for n, path in enumerate(SPIRAL)
    ]
    write_mrd(tmp_path / "raw.h5", readouts, mrd_encoding(SHAPE, field=(64, 60, 5), trajectory="spiral"))
    np.savez(tmp_path / "plain.npz", kspace=samples, trajectory=SPIRAL, shape=SHAPE, axes="chw")
    np.save(tmp_path / "times.npy", times)
    loa_tf.write_image(field := tmp_path / "field.nii.gz", FIELD)
    expected = spiral(samples, field_map=FIELD, times=times, method="zero-filled").image
    for name, *more in (["raw.h5"], ["plain.npz", "--times", tmp_path / "times.npy"]):
        output = tmp_path / f"{name}.npy"
        run("reconstruct", tmp_path / name, "-o", output, "--method=zero-filled", "--field-map", field, *more)
        assert error(np.load(output), expected) < 1e-3
    assert "--times" in run(
        "reconstruct", tmp_path / name, "-o", tmp_path / "x.npy", "--field-map", field, code=2
    )


@pytest.mark.parametrize(
    ("order", "step"), [(range(30), 1), (range(29, 0, -2), -2), ([*range(0, 30, 3), *range(1, 30, 3)], 3)]
)
def test_an_echo_planar_file_states_the_times_of_its_lines(tmp_path, order, step):
    header = ismrmrd.xsd.CreateFromDocument(mrd_header(mrd_encoding(SHAPE, trajectory="epi")))
    header.sequenceParameters = ismrmrd.xsd.sequenceParametersType(echo_spacing=[0.6])
    readouts = [mrd_line(SCAN.kspace[0, ..., n], n) for n in order]
    scan = loa_tf.read_kspace(write_ismrmrd(tmp_path / "epi.h5", ismrmrd.xsd.ToXML(header), readouts))
    assert_allclose(scan.times[order], 6e-4 * (np.array(order) - 15) / step, atol=1e-9)


def test_so_does_a_siemens_file_unless_it_has_no_echo_train(formats):
    assert_allclose(np.diff(loa_tf.read_kspace(formats / "twix_epi.dat").times), 560e-6)
    assert loa_tf.read_kspace(formats / "twix_gre.dat").times is None


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"times": None}, "does not state"),
        ({"field_map": None}, "serves a field map"),
        ({"field_map": FIELD.T}, "cannot be laid over"),
        ({"field_map": FIELD[0]}, "the image is 32x30"),
        ({"field_map": FIELD * np.nan}, "finite"),
        ({"field_map": FIELD + 1j}, "real"),
        ({"times": ACROSS[1:]}, "cannot be laid over"),
        ({"times": 1000 * ACROSS}, "in seconds"),
        ({"method": "grappa"}, "GRAPPA takes neither"),
        ({"adapt": True}, "no field map"),
    ],
)
def test_what_does_not_fit_is_refused(options, cause):
    with pytest.raises(loa_tf.InputError, match=cause):
        loa_tf.reconstruct(SCAN.kspace, **{"field_map": FIELD, "times": ACROSS} | options)
