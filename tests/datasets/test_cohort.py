import shutil
import tracemalloc
from dataclasses import replace

import nibabel
import numpy as np
import PIL.Image
import pytest
from pydicom import examples

from loa_tf._support.errors import InputError
from loa_tf.datasets.cohort import load_cohort
from loa_tf.datasets.folders import find_patients
from loa_tf.datasets.phantoms import phantom
from loa_tf.datasets.slices import SliceSet, cut
from loa_tf.files.masks import load_mask, mask_name
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.reporting.metrics import psnr
from loa_tf.settings.config import DataConfig

SMALL = DataConfig(slices=2, crop=(8, 10))
LPS = np.diag([-1.0, -1, 1, 1])


def volume(seed):
    return np.random.default_rng(seed).integers(1, 1000, (12, 14, 6)).astype(np.int16)


def expected(seed):
    slices = np.moveaxis(volume(seed)[2:10, 2:12, 2:4], 2, 0)
    return slices / slices.max(axis=(1, 2), keepdims=True)


def save(path, image):
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name("scratch.nii.gz" if path.suffix.lower() == ".gz" else "scratch.nii")
    nibabel.save(nibabel.Nifti1Image(image, LPS) if isinstance(image, np.ndarray) else image, scratch)
    scratch.rename(path)


def read_all(slices):
    return slices.take(range(len(slices)))


@pytest.fixture
def folder(tmp_path):
    for n in range(3):
        save(tmp_path / f"p{n}/p{n}_t1.nii.gz", volume(n))
    return tmp_path


@pytest.mark.parametrize(
    ("layout", "t1", "others"),
    [
        ("{p}/{p}_{c}.nii.gz", "t1", ["t1ce", "t2", "seg"]),
        ("{grade}/{p}/{p}_{c}.nii", "t1", ["t1ce", "flair"]),
        ("{p}/{p}-{c}.nii.gz", "t1n", ["t1c", "t2w", "t2f"]),
        ("données 2024/{p}_{c}.NII.GZ", "T1", ["T2", "T1_mask"]),
        ("{p}/anat/{p}_{c}.nii.gz", "T1w", ["T2w"]),
        ("{grade}/{p}/{c}.nii", "t1", ["t2"]),
        ("{c}/{p}.nii", "T1", ["T2"]),
        ("{p}/{c}.nii", "scan", []),
        ("{p}.nii.gz", "", []),
    ],
)
def test_folder_layouts_give_the_same_patients_and_slices(tmp_path, layout, t1, others):
    names = ["a 1", "bé", "c_2"]
    for n, name in enumerate(names):
        for seed, contrast in [(n, t1), *((9, other) for other in others)]:
            path = tmp_path / layout.format(p=name, c=contrast, grade="LGG" if n else "HGG")
            save(path, volume(seed))
            path.with_name(f"._{path.name}").write_bytes(b"\0\5\26\7")
    (tmp_path / "survival_data.csv").write_text("id,age\n")
    slices = load_cohort(tmp_path, SMALL).everyone
    assert sorted(slices.patients) == sorted(2 * names)
    truth = np.concatenate([expected(names.index(name)) for name in slices.patients[::2]])
    np.testing.assert_allclose(read_all(slices), truth, rtol=1e-6)


def test_orientation_and_scale_factors_are_undone(tmp_path):
    image = nibabel.Nifti1Image(2 * volume(0) - 6, LPS).as_reoriented([[2, -1], [0, -1], [1, 1]])
    image.header.set_slope_inter(0.5, 3)
    save(tmp_path / "a.nii", image)
    np.testing.assert_allclose(read_all(load_cohort(tmp_path, SMALL).test), expected(0), rtol=1e-6)


def test_other_formats_join_a_cohort(tmp_path):
    image = phantom((32, 32), 1, "t1", 0)
    np.save(tmp_path / "array.npy", image)
    np.save(tmp_path / "raw.npy", fft2c(1j * image))
    PIL.Image.fromarray(np.rint(image[0] / image.max() * 255).astype(np.uint8)).save(tmp_path / "picture.png")
    (tmp_path / "series").mkdir()
    examples.mr.save_as(tmp_path / "series/1.dcm")
    slices = load_cohort(tmp_path, replace(SMALL, crop=(32, 32))).everyone
    images = dict(zip(slices.patients, read_all(slices), strict=True))
    assert sorted(images) == ["array", "picture", "raw", "series"]
    for name, phase in (("array", 1), ("picture", 1), ("raw", 1j)):
        np.testing.assert_allclose(images[name], phase * image[0] / image.max(), atol=0.003)


def test_small_volumes_are_padded_and_empty_slices_dropped():
    scan = np.stack([np.full((2, 6), 5e-30), np.zeros((2, 6))])
    np.testing.assert_array_equal(cut(scan, 10, (4, 4)), [[[0] * 4, [1] * 4, [1] * 4, [0] * 4]])


def test_split_csv_is_used_unasked_and_a_given_file_wins(folder):
    (folder / "Split.CSV").write_text("patient,split\np0,train\np1,validation\np2,test\n")
    (folder / "other.csv").write_text("patient,split\np0,test\np1,test\n")
    assert load_cohort(folder, SMALL).split == {"train": ["p0"], "validation": ["p1"], "test": ["p2"]}
    cohort = load_cohort(folder, SMALL, folder / "other.csv")
    assert cohort.test.patients == ("p0", "p0", "p1", "p1")
    with pytest.raises(InputError, match="no train patients"):
        len(cohort.train)


def test_high_grade_patients_are_drawn_where_there_are_enough(tmp_path):
    for name in ["HGG/a", "HGG/b", "HGG/c", *(f"LGG/l{n}" for n in range(9))]:
        save(tmp_path / f"{name}_t1.nii", volume(0))
    split = load_cohort(tmp_path, replace(SMALL, patients=(1, 1, 1))).split
    assert set().union(*split.values()) == {"a", "b", "c"}


def test_unpacked_copies_previews_and_link_loops_add_no_scans(folder):
    save(folder / "p0/p0_t1.nii", volume(0))
    (folder / "preview.png").touch()
    (folder / "p1/loop").symlink_to(folder)
    found = find_patients(folder, ["t1"])
    assert {name: len(scans) for name, scans in found.items()} == {"p0": 1, "p1": 1, "p2": 1}


def test_fingerprint_follows_the_slices_and_the_split_not_the_place(folder, tmp_path_factory):
    first = load_cohort(folder, SMALL).fingerprint
    copy = shutil.copytree(folder, tmp_path_factory.mktemp("elsewhere") / "copy")
    assert load_cohort(copy, SMALL).fingerprint == first
    assert len({load_cohort(folder, replace(SMALL, seed=seed)).fingerprint for seed in range(4)}) > 1
    save(copy / "p1/p1_t1.nii.gz", volume(7))
    assert load_cohort(copy, SMALL).fingerprint != first


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:400]), "p1_t1.nii.gz.*truncated"),
        (lambda path: save(path, np.full((12, 14, 6), np.nan)), "p1_t1.nii.gz.*NaN"),
        (lambda path: save(path, 0 * volume(0)), "p1_t1.nii.gz is empty"),
        (lambda path: path.rename(path.with_name("p1_t2.nii.gz")), "p1 .* no t1 scan, only t2"),
        (lambda path: shutil.rmtree(path.parents[1]), "does not exist"),
    ],
)
def test_a_bad_scan_is_named_with_its_fault(folder, damage, cause):
    damage(folder / "p1/p1_t1.nii.gz")
    with pytest.raises(InputError, match=cause):
        len(load_cohort(folder, SMALL).everyone)


def test_a_folder_without_scans_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no scans"):
        load_cohort(tmp_path, SMALL)


def test_slices_stay_on_disk():
    tracemalloc.start()
    scans = ((f"p{n}", np.full((2, 128, 128), n, np.float32)) for n in range(100))
    slices = SliceSet.store((128, 128), scans)
    batch = (slices.subset([199]) + slices).take([0, 7, 1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert batch[:, 0, 0].tolist() == [99, 3, 0]
    assert peak < 200 * batch[0].nbytes / 10


def test_demo_cohort_is_marked_seeded_and_has_each_contrast():
    config = DataConfig(contrast="t1,t2", slices=2, crop=(24, 31), patients=(2, 1, 1))
    cohort = load_cohort(None, config)
    assert cohort.is_demo and "DEMO" in cohort.description
    assert cohort.fingerprint == load_cohort(None, config).fingerprint
    images = read_all(cohort.everyone)
    assert images.shape == (16, 24, 31) and len(np.unique(images, axis=0)) == 16
    np.testing.assert_array_equal(images.max(axis=(1, 2)), 1)


def test_fluid_is_dark_in_t1_and_flair_and_bright_in_t2():
    t1, t2, flair = (phantom((96, 96), 1, contrast, 0) for contrast in ("t1", "t2", "flair"))
    fluid, white = t2 > 0.9, t1 > 0.85
    assert 0 < fluid.mean() < white.mean()
    assert t1[fluid].mean() < 0.3 and flair[fluid].mean() < flair[white].mean() and t2[white].mean() < 0.4


def test_a_mask_file_is_centred_and_must_fit(tmp_path):
    mask = load_mask("radial:20", (33, 40))
    np.save(tmp_path / "corner.npy", np.fft.ifftshift(mask))
    with pytest.warns(UserWarning, match="at the corner"):
        np.testing.assert_array_equal(load_mask(tmp_path / "corner.npy", (33, 40)), mask)
    assert (mask_name(tmp_path / "corner.npy"), mask_name("Radial:0.2")) == ("corner.npy", "radial:20")
    with pytest.raises(InputError, match="transposed"):
        load_mask(tmp_path / "corner.npy", (40, 33))
    with pytest.raises(InputError, match="absent.npy.*no such file"):
        load_mask("absent.npy", (33, 40))


@pytest.mark.parametrize(
    ("contrast", "scores"), [("t1", [23.01, 26.98, 29.75, 31.85]), ("t2", [22.94, 26.61, 29.26, 31.59])]
)
def test_zero_filling_on_brats_matches_an_independent_measurement(brats, contrast, scores):
    truth = read_all(load_cohort(brats, DataConfig(contrast=contrast)).test)
    masks = [load_mask(f"radial:{percent}", (160, 180)) for percent in (10, 20, 30, 40)]
    assert [psnr(ifft2c(mask * fft2c(truth)), truth).mean() for mask in masks] == pytest.approx(
        scores, abs=0.006
    )


def test_any_contrast_takes_every_scan_but_segmentations(tmp_path):
    for seed, name in enumerate(["a_t1", "a_flair", "b", "knee_any_c", "a_seg"]):
        save(tmp_path / f"{name}.nii.gz", volume(seed))
    cohort = load_cohort(tmp_path, replace(SMALL, contrast="any"))
    assert sorted(cohort.everyone.patients) == ["a"] * 4 + ["b"] * 2 + ["knee_any_c"] * 2
    demo = {name: load_cohort(None, DataConfig(name, slices=1, crop=(32, 32))) for name in ("any", "t1,t2")}
    assert demo["any"].test.digest() == demo["t1,t2"].test.digest()


@pytest.mark.parametrize("below", ["", "Task01_BrainTumour", "Task01_BrainTumour/imagesTr"])
@pytest.mark.parametrize(("contrast", "channel"), [("flair", 0), ("t1", 1), ("t1ce", 2), ("t2", 3)])
def test_the_decathlon_as_downloaded(tmp_path, below, contrast, channel):
    task = tmp_path / "Task01_BrainTumour"
    for n, part in enumerate(["Tr", "Tr", "Tr", "Ts"]):
        channels = np.stack([volume(4 * n + c)[::-1, ::-1] for c in range(4)], -1)
        save(task / f"images{part}/BRATS_00{n}.nii.gz", nibabel.Nifti1Image(channels, np.eye(4)))
        save(task / f"labelsTr/BRATS_00{n}.nii.gz", volume(99))
        (task / f"images{part}/._BRATS_00{n}.nii.gz").write_bytes(b"\0\5\26\7")
    (task / "dataset.json").write_text('{"modality": {"0": "FLAIR", "1": "T1w", "2": "t1gd", "3": "T2w"}}')
    slices = load_cohort(tmp_path / below, replace(SMALL, contrast=contrast)).everyone
    assert set(slices.patients) == {f"BRATS_00{n}" for n in range(3 if "imagesTr" in below else 4)}
    truth = [expected(4 * int(patient[-1]) + channel) for patient in slices.patients[::2]]
    np.testing.assert_allclose(read_all(slices), np.concatenate(truth), rtol=1e-6)


def test_channels_as_files_of_their_own(tmp_path):
    for channel in range(2):
        save(tmp_path / f"imagesTr/case_7_000{channel}.nii.gz", volume(channel))
    (tmp_path / "dataset.json").write_text('{"channel_names": {"0": "T2", "1": "ADC"}}')
    slices = load_cohort(tmp_path, replace(SMALL, contrast="adc")).test
    assert slices.patients == ("case_7",) * 2
    np.testing.assert_allclose(read_all(slices), expected(1), rtol=1e-6)
    (tmp_path / "dataset.json").write_text("[]")
    with pytest.raises(InputError, match="dataset.json must name the channels"):
        load_cohort(tmp_path, SMALL)
