import csv

import nibabel as nib
import numpy as np
import PIL.Image
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from loa_tf._support.errors import InputError
from loa_tf.api.simulation import simulate
from loa_tf.files import Scan, read_image
from loa_tf.network.storage import save_model
from loa_tf.physics.acquisition import acquire, coil_maps
from loa_tf.physics.coils.centre import Centre
from loa_tf.physics.coils.mixing import whitening
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.physics.masks import draw_mask
from loa_tf.physics.noise import estimate_noise, noise_deviation
from loa_tf.recon.holdout import hold_out, minimise
from loa_tf.recon.reconstruction import adapt_to_scan, reconstruct
from loa_tf.reporting.metrics import psnr
from tests.problems import values
from tests.scans import SHAPE, error, full_scan, head, run, total_variation_model

LARGE = (64, 57)
MASK = draw_mask("radial:40", SHAPE)
NO_PRIOR = 1e-9


@pytest.fixture(scope="module")
def model():
    return total_variation_model()


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def gaussian(shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def columns(shape, every, centre):
    offset = np.arange(shape[1]) - shape[1] // 2
    return np.tile((offset % every == 0) | (abs(offset) <= centre // 2), (shape[0], 1))


def first_maps(kspace):
    return reconstruct(kspace, method="zero-filled", return_maps=True).maps[0, 0]


def folded_coil_images():
    """A head that is a quarter wider than the field of view."""
    texture = 1 + 0.8 * np.sin(np.arange(64)[:, None] / 2 + np.arange(80) / 3)
    wide = texture * head((64, 80), 1, size=0.93) * coil_maps((64, 80), 8, np.random.default_rng(0))
    images = wide[..., 10:70].copy()
    images[..., :10] += wide[..., 70:]
    images[..., -10:] += wide[..., :10]
    return images


@pytest.mark.parametrize("coils", [1, 4])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_noise_estimate_finds_the_noise_that_was_added(coils, scale):
    scan, mask = full_scan((96, 96), 1, coils, noise=0.1), np.zeros((96, 96), bool)
    mask[:, 20:76] = True
    kspace = scale * scan.kspace * mask  # zero-padded, which the full mask below does not tell
    peak = np.abs((ifft2c(kspace) * (1 if coils == 1 else scan.maps.conj())).sum(axis=1)).max()
    assert estimate_noise(kspace, np.ones_like(mask), scan.maps) == pytest.approx(0.1 * scale / peak, rel=0.1)


@pytest.mark.parametrize("dead", [0, 8])
def test_neither_fine_detail_nor_dead_coils_mislead_the_noise_estimate(dead):
    mask = np.ones((96, 96), bool)
    sharp = np.random.default_rng(0).random((1, 96, 96))  # per coil, its outer k-space is 3 times the noise
    kspace = np.pad(acquire(sharp, mask, noise=0.024, coils=16).kspace[0], [(0, dead), (0, 0), (0, 0)])
    assert noise_deviation(kspace, mask) == pytest.approx(0.024, rel=0.2)


def test_whitening_undoes_a_mixing_of_the_noise():
    samples = (np.eye(4) + 0.3 * gaussian((4, 4))) @ gaussian((4, 5000), seed=1)
    covariance = np.cov(whitening(samples) @ samples)
    assert_allclose(covariance / covariance[0, 0], np.eye(4), atol=0.1)


@pytest.mark.parametrize("spec", ["radial:30", "poisson:30", "cartesian:50"])
@pytest.mark.parametrize("coils", [4, 16])
def test_espirit_finds_the_simulated_maps(spec, coils):
    scan, mask = full_scan(LARGE, 1, coils, noise=0.01), draw_mask(spec, LARGE)
    maps = first_maps(scan.kspace * mask)
    agreement = abs((maps.conj() * scan.maps[0]).sum(axis=0))[scan.truth[0] != 0]
    assert agreement.mean() > 0.995 and agreement.min() > 0.9


def test_few_coils_and_a_small_centre_still_give_maps():
    scan = full_scan(slices=1, coils=3, noise=0.01)  # so little that ESPIRiT's eigenvalues all tie
    assert Centre.of_grid(scan.kspace[0], MASK).width == 7
    maps = first_maps(scan.kspace * MASK)
    assert abs((maps.conj() * scan.maps[0]).sum(axis=0))[scan.truth[0] != 0].mean() > 0.98


def test_a_centre_too_small_for_maps_is_named(model):
    with pytest.raises(InputError, match="centre of at least 4x4.*give maps with `maps`"):
        reconstruct(full_scan(coils=2).kspace, columns(SHAPE, 2, 0), model)


def test_a_head_wider_than_the_field_of_view_gets_a_second_set(model):
    images = folded_coil_images()
    kspace, truth = (fft2c(images) * columns((64, 60), 2, 20))[None], np.linalg.norm(images, axis=0)
    result = reconstruct(kspace, model=model, weight=0.05)
    first_set = first_maps(kspace)
    assert "second set" in " ".join(result.notes)
    one_set = reconstruct(kspace, model=model, maps=first_set, weight=0.05)
    assert psnr(result.image[0], truth) > psnr(one_set.image[0], truth) + 3


@pytest.mark.parametrize("given_maps", [False, True])
def test_coils_beat_zero_filling_with_a_falling_energy(model, given_maps):
    scan, mask = full_scan(LARGE, 2, 6, noise=0.01), columns(LARGE, 3, 12)
    result = reconstruct(scan.kspace, mask, model, scan.maps if given_maps else None)
    zero_filled = np.linalg.norm(ifft2c(scan.kspace * mask), axis=1)
    assert (psnr(result.image, scan.truth) > psnr(zero_filled, scan.truth) + 6).all()
    assert (np.diff(result.trace.energy) <= 0).all()


@pytest.mark.parametrize("whiten", [False, True])
def test_units_survive_unnormalised_maps_and_whitening(model, whiten):
    scan = full_scan(LARGE, 1, 4)
    maps = 300 * scan.maps * np.linspace(1, 3, LARGE[1])
    noise = (np.eye(4) + 0.4 * gaussian((4, 4))) @ gaussian((4, 500)) if whiten else None
    raw = Scan(fft2c(maps * scan.truth[:, None]).astype(np.complex64), noise_scan=noise)
    assert error(reconstruct(raw, model=model, maps=maps, weight=NO_PRIOR).image, scan.truth) < 1e-4
    combined = np.linalg.norm(maps, axis=1) * abs(scan.truth)
    assert error(abs(reconstruct(raw, model=model, weight=NO_PRIOR).image), combined) < 0.01


def test_a_separate_reference_scan_gives_the_maps(model):
    scan = full_scan(LARGE, 1, 6)
    raw = Scan(scan.kspace * columns(LARGE, 2, 0), calibration=3 * scan.kspace * columns(LARGE, 99, 20))
    assert error(abs(reconstruct(raw, model=model).image), abs(scan.truth)) < 0.1


@pytest.mark.parametrize("coils", [1, 3])
def test_slices_are_independent_and_scale_with_their_input(model, coils):
    kspace = full_scan(slices=1, coils=coils, noise=0.01).kspace * MASK
    alone = reconstruct(kspace, model=model).image[0]
    unit = 2.0**20  # a power of two leaves the rounding as it was
    small, empty, large = reconstruct(
        np.vstack([kspace / unit, 0 * kspace, kspace * unit]), model=model
    ).image
    assert error(small * unit, alone) < 1e-5 and error(large / unit, alone) < 1e-5
    assert not empty.any()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"kspace": np.ones(5)}, "must be"),
        ({"kspace": np.full(SHAPE, np.nan)}, "NaN"),
        ({"mask": MASK.T}, "transposed"),
        ({"maps": np.ones((2, *SHAPE))}, "coil maps have shape"),
        ({"adapt": True, "weight": 0.1}, "only one"),
        ({"adapt": True}, "needs undersampled"),
    ],
)
def test_bad_arguments(model, arguments, cause):
    with pytest.raises(InputError, match=cause):
        reconstruct(**{"kspace": gaussian(SHAPE), "model": model} | arguments)


def test_held_out_points_suit_the_mask():
    for mask, whole_lines in ((columns(LARGE, 3, 12), True), (draw_mask("radial:30", LARGE), False)):
        held = hold_out(mask, np.random.default_rng(0)) > 0
        assert not (held & ~mask).any() and not held[29:36, 25:32].any()
        assert 0.03 < held.sum() / mask.sum() < 0.15
        assert (held == held[0]).all() == whole_lines
        assert_array_equal(held[1:], held[:0:-1, ::-1])  # both masks are symmetric about (32, 28)


@pytest.mark.parametrize(("best", "found"), [(0.013, 0.013), (0.4, 0.4), (7, 1), (1e-9, 0.1 / 64)])
def test_the_search_finds_a_minimum_within_its_bounds(best, found):
    assert minimise(lambda weight: np.log(weight / best) ** 2, 0.1) == pytest.approx(found, rel=0.1)


def test_adaptation_nears_the_supervised_weight_without_ground_truth(model):
    mask = draw_mask("radial:30", LARGE)
    scan = acquire(head(LARGE, 4), mask, phase=True, noise=0.02)
    poor = model.with_task(model.tasks[0], 0.02)
    adapted = adapt_to_scan(poor, scan.kspace, name="mine")

    def quality(weight):
        return psnr(reconstruct(scan.kspace, model=model, weight=weight).image, scan.truth).mean()

    supervised = max(map(quality, np.geomspace(0.02, 1, 9)))
    assert quality(0.02) + 2 < supervised < quality(float(adapted.task_weights[1])) + 0.3
    assert adapted.tasks[1].name == "mine"
    np.testing.assert_equal(values(adapted)[:-1], values(model)[:-1])


def test_simulate_is_the_masked_transform_plus_noise_of_the_asked_size():
    image = 200 * head()
    clean = simulate(image, "radial:40")
    assert_allclose(clean, MASK * fft2c(image), atol=1e-3)
    assert np.std((simulate(image, MASK, noise=0.05) - clean)[:, MASK]) == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".h5", ".cfl", ".mat", ".nii.gz"])
@pytest.mark.parametrize(("slices", "coils"), [(0, 1), (2, 1), (2, 4)])
def test_simulate_then_reconstruct_needs_no_options(workspace, suffix, slices, coils):
    image = 700 * (head(slices=slices) if slices else head()[0])
    np.save("image.npy", image)
    run("simulate", "image.npy", "--mask", "Radial:50%", "--coils", coils, "-o", f"k{suffix}")
    run("reconstruct", f"k{suffix}", "-o", "result.npy")
    result = np.load("result.npy")
    assert (
        result.shape == (1,) * (suffix == ".nii.gz" and not slices) + image.shape
        and result.dtype == np.complex64
    )
    assert error(abs(result), image) < 0.1


@pytest.mark.parametrize("suffix", [".nii", ".h5", ".cfl"])
def test_geometry_goes_from_input_to_output(workspace, suffix):
    affine = np.array([[0, -2, 0, 5], [1.5, 0, 0, -9], [0, 0, 4, 2], [0, 0, 0, 1]])
    nib.Nifti1Image(head().transpose(1, 2, 0), affine).to_filename("image.nii")
    run("simulate", "image.nii", "--mask", "radial:50", "-o", f"k{suffix}")
    run("reconstruct", f"k{suffix}", "-o", "result.nii.gz")
    result = nib.load("result.nii.gz")
    assert_allclose(result.affine, affine)
    assert error(result.get_fdata(), head().transpose(1, 2, 0)) < 0.1


def test_maps_settle_that_a_first_axis_is_coils(workspace):
    scan = full_scan(slices=1, coils=4)
    np.save("k.npy", scan.kspace[0] * MASK)
    np.save("maps.npy", scan.maps[0])
    assert "1 slice of 36x31 from 4 coils" in run("reconstruct", "k.npy", "--maps", "maps.npy", "-o", "x.npy")
    assert error(np.load("x.npy"), scan.truth[0]) < 0.1


def test_the_trace_runs_past_the_trained_phases(workspace, model):
    np.save("k.npy", full_scan(slices=2).kspace[:, 0] * MASK)
    save_model(model, "tv.keras")
    output = run(
        *[
            "reconstruct",
            "k.npy",
            "--model",
            "tv.keras",
            "--tolerance",
            "0.02",
            "--trace",
            "t.csv",
            "--plot",
            "t.png",
            "-o",
            "x.h5",
        ]
    )
    with open("t.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["slice"] == "0"]
    assert [int(row["phase"]) for row in rows] == list(range(len(rows))) and len(rows) > model.phases + 1
    assert rows[0]["branch"] == "start" and {row["branch"] for row in rows[1:]} <= {"learned", "safeguard"}
    assert float(rows[-1]["gradient_norm"]) < 0.02 * float(rows[0]["gradient_norm"])
    measured = np.load("k.npy")[0]
    residual = error(MASK * fft2c(read_image("x.h5").data[0]), measured)
    assert float(rows[-1]["residual"]) == pytest.approx(residual, rel=1e-3)
    assert "task weight" in output and "residual" in output
    assert np.asarray(PIL.Image.open("t.png")).std() > 10


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.h5 -o x.npy", "missing.h5: there is no such file"),
        ("k.npy -o taken.npy", "--force"),
        ("k.npy -o k.npy --force", "different files"),
        ("k.npy -o x.png --plot x.png", "different files"),
        ("k.npy -o x.npy --plot p.txt", "must end in"),
        ("k.npy -o x.npy --mask taken.npy", "taken.npy: the mask is 31x36"),
        ("k.npy -o x.npy --mask cartesian:30", "k.npy and cartesian:30: the mask does not match"),
        ("k.npy -o x.npy --weight nan", "--weight must be above 0"),
    ],
)
def test_bad_commands_end_with_2_and_write_nothing(workspace, arguments, cause):
    np.save("k.npy", full_scan().kspace * MASK)
    np.save("taken.npy", MASK.T)
    assert cause in run("reconstruct", *arguments.split(), code=2)
    assert sorted(path.name for path in workspace.iterdir()) == ["k.npy", "taken.npy"]
