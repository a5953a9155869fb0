import gzip
import struct
import subprocess

import h5py
import nibabel as nib
import numpy as np
import PIL.Image
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from loa_tf._support.errors import InputError
from loa_tf.files import (
    Geometry,
    Image,
    Scan,
    read_image,
    read_kspace,
    read_maps,
    read_mask,
    read_reference,
    write_image,
    write_kspace,
    write_mask,
)
from loa_tf.physics.fourier import AXES, fft2c, ifft2c
from loa_tf.physics.masks import draw_mask
from tests.scans import SHAPE, full_scan, head

MASK = draw_mask("radial:40", SHAPE)
COILS = full_scan(coils=4)
SLICES = full_scan().kspace[:, 0] * MASK
AFFINE = np.array([[0, 0, 2.5, -7], [-2, 0, 0, 11], [0, 2, 0, 3], [0, 0, 0, 1]])
ARRAYS = [".npy", ".npz", ".h5", ".cfl", ".mat", ".nii", ".nii.gz"]


@pytest.mark.parametrize("suffix", [*ARRAYS, ".NPY", ".CFL", ".Nii.GZ", ".MAT"])
@pytest.mark.parametrize(("slices", "coils"), [(1, 1), (2, 1), (1, 4), (3, 4)])
def test_kspace_comes_back_as_written(tmp_path, suffix, slices, coils):
    path, kspace = tmp_path / f"tête d'été 1.5T{suffix}", COILS.kspace[:slices, :coils] * MASK
    write_kspace(path, Scan(kspace, MASK, Geometry(AFFINE)))
    scan = read_kspace(path)
    assert_array_equal(scan.kspace, kspace)
    if suffix.lower() != ".npy":
        assert_allclose(scan.geometry.affine, AFFINE)
    if suffix in (".npz", ".h5", ".mat"):
        assert_array_equal(scan.mask, MASK)


@pytest.mark.parametrize("suffix", ARRAYS)
@pytest.mark.parametrize("slices", [1, 2, 3])
def test_images_come_back_as_written(tmp_path, suffix, slices):
    for name, data in (("complex", COILS.truth[:slices]), ("real", head(slices=slices))):
        write_image(tmp_path / f"{name}{suffix}", Image(data))
        expected = np.abs(data) if "nii" in suffix else data
        assert_allclose(read_image(tmp_path / f"{name}{suffix}").data, expected, atol=1e-7)


@pytest.mark.parametrize("suffix", [*ARRAYS, ".png"])
def test_masks_come_back_as_written(tmp_path, suffix):
    for name, mask in (("radial", MASK), ("columns", np.tile(MASK[14], (SHAPE[0], 1)))):
        write_mask(tmp_path / f"{name}{suffix}", mask)
        assert_array_equal(read_mask(tmp_path / f"{name}{suffix}", SHAPE), mask)


@pytest.mark.parametrize(
    "array",
    [
        SLICES.astype(">c16"),
        np.asfortranarray(SLICES),
        np.stack([SLICES.real, SLICES.imag], -1),
        np.stack([SLICES.real, SLICES.imag], -1)[None, ..., None],
        SLICES[:, None],
        SLICES[..., None],
        SLICES[None, :, None, :, :, None],
        np.fft.ifftshift(SLICES, AXES),
        np.fft.ifftshift(SLICES, -1),
        np.fft.fft2(ifft2c(SLICES), norm="ortho"),
        np.fft.fftshift(np.fft.fft2(ifft2c(SLICES), norm="ortho"), AXES),
    ],
)
@pytest.mark.filterwarnings("ignore:.*its image was moved")
def test_kspace_as_people_save_it(saved, array):
    assert_allclose(read_kspace(saved(array)).kspace[:, 0], SLICES, atol=2e-5)


def test_a_moved_origin_is_reported_and_can_be_left(saved):
    path = saved(np.fft.ifftshift(SLICES, AXES))
    assert 'corner="none"' in read_kspace(path).notes[1]
    assert_array_equal(read_kspace(path, corner="none").kspace[:, 0], np.load(path))


@pytest.mark.parametrize(
    "array",
    [
        MASK.astype(np.uint8) * 255,
        MASK.astype(">f8"),
        MASK.astype(np.complex64),
        np.dstack([MASK * 255] * 3),
        np.dstack([MASK * 255] * 3 + [np.full(SHAPE, 255)]),
        MASK[None, :, :, None],
        np.stack([MASK] * 5),
        np.dstack([MASK] * 5),
    ],
)
def test_masks_as_people_save_them(saved, array):
    assert_array_equal(read_mask(saved(array), SHAPE), MASK)


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA", "I;16"])
def test_masks_in_pictures(tmp_path, mode):
    PIL.Image.fromarray(MASK.astype(np.uint8) * 255).convert(mode).save(tmp_path / "mask.png")
    assert_array_equal(read_mask(tmp_path / "mask.png", SHAPE), MASK)


@pytest.mark.parametrize("shape", [(-1,), (1, -1), (-1, 1), (1, -1, 1)])
def test_one_line_of_columns(saved, shape):
    columns = MASK[14]
    expected = np.tile(columns, (SHAPE[0], 1))
    assert_array_equal(read_mask(saved(columns.reshape(shape)), SHAPE), expected)
    with pytest.warns(UserWarning, match="at the corner"):
        assert_array_equal(read_mask(saved(np.fft.ifftshift(columns).reshape(shape)), SHAPE), expected)


@pytest.mark.parametrize(
    ("array", "cause"),
    [(MASK.T, "transposed"), (MASK[1:], "35x31"), (0 * MASK, "empty"), (head()[0], "more than two levels")],
)
def test_bad_masks(saved, array, cause):
    with pytest.raises(InputError, match=f"array.npy: .*{cause}"):
        read_mask(saved(array), SHAPE)


def test_slices_and_coils_are_never_guessed_silently(tmp_path, saved):
    coils = COILS.kspace[:1]
    assert 'are coils, pass `axes="chw"`' in read_kspace(saved(coils[0]), guess=False).notes[0]
    assert_array_equal(read_kspace(saved(coils[0])).kspace, coils)
    coils_last = coils[0].transpose(1, 2, 0)
    scipy.io.savemat(tmp_path / "k.mat", {"DATA": coils_last})
    for path in (saved(coils_last), tmp_path / "k.mat"):
        with pytest.raises(InputError, match='`axes="hwc"`, `axes="hws"`, `axes="hwv"`'):
            read_kspace(path, guess=False)
        assert 'If the coils are slices, pass `axes="hws"`' in read_kspace(path).notes[0]
        assert_array_equal(read_kspace(path).kspace, coils)
        assert_array_equal(read_kspace(path, axes="hwc").kspace, coils)
        assert_array_equal(read_kspace(path, axes="HWS").kspace, coils.swapaxes(0, 1))


@pytest.mark.parametrize("axes", ["hw", "hhw", "abc", "sxhw", "schw", "1hw"])
def test_axes_that_do_not_fit(saved, axes):
    with pytest.raises(InputError, match=f"`axes.*{axes}"):
        read_kspace(saved(SLICES), axes=axes)


def test_several_variables(tmp_path):
    path = tmp_path / "scan.mat"
    others = {
        "TE": 4.2,
        "note": "text",
        "info": {"a": 1},
        "mask": MASK,
        "sens": COILS.maps[0].transpose(1, 2, 0),
    }
    scipy.io.savemat(path, {"y": COILS.kspace[0].transpose(1, 2, 0), "axes": "hwc", **others})
    scan = read_kspace(path)
    assert_array_equal(scan.kspace, COILS.kspace[:1])
    assert_array_equal(scan.mask, MASK)
    assert_array_equal(read_maps(path, scan), COILS.maps[:1])
    scipy.io.savemat(path, {"a": SLICES[0], "b": SLICES[1]})
    with pytest.raises(InputError, match=r"a \(36x31\), b \(36x31\); choose with `variable`"):
        read_kspace(path)
    assert_array_equal(read_kspace(path, variable="b").kspace[0, 0], SLICES[1])


def test_matlab_7_3_reverses_axes_and_splits_complex_numbers(tmp_path):
    with h5py.File(tmp_path / "k.mat", "w", userblock_size=512) as file:
        file["raw"] = np.rec.fromarrays([SLICES.real, SLICES.imag], names="real,imag").swapaxes(1, 2)
        file["axes"] = np.array([[ord(letter)] for letter in "hws"], np.uint16)
        file["axes"].attrs["MATLAB_class"] = np.bytes_("char")
    assert_array_equal(read_kspace(tmp_path / "k.mat").kspace[:, 0], SLICES)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (2, 3, 0, 1), (2, 3, 1, 0), (0, 2, 3, 1)])
def test_maps_in_any_order_that_fits(saved, order):
    scan = Scan(COILS.kspace)
    assert_array_equal(read_maps(saved(COILS.maps.transpose(order)), scan), COILS.maps)
    with pytest.raises(InputError, match="does not fit"):
        read_maps(saved(COILS.maps[:, :2].transpose(order)), scan)


def test_nifti_keeps_scale_factors_and_coordinates(tmp_path):
    source = nib.Nifti1Image(np.round(100 * head().transpose(1, 2, 0)).astype(np.int16), AFFINE)
    source.header.set_slope_inter(0.5, 3)
    source.set_qform(AFFINE, 1)
    source.set_sform(AFFINE, 4)
    source.to_filename(tmp_path / "in.nii")
    write_image(tmp_path / "out.nii.gz", read_image(tmp_path / "in.nii"))
    result = nib.load(tmp_path / "out.nii.gz")
    assert_allclose(result.get_fdata(), 50 * head().transpose(1, 2, 0) + 3, rtol=1e-6)
    assert_allclose(result.get_qform(), AFFINE, atol=1e-6)
    assert (result.header["qform_code"], result.header["sform_code"]) == (1, 4)


@pytest.mark.parametrize("codes", ["LPS", "RAS", "PSL", "IRA"])
@pytest.mark.parametrize("version", [nib.Nifti1Image, nib.Nifti2Image])
def test_references_are_turned_to_one_orientation(tmp_path, codes, version):
    volume = version(COILS.truth.transpose(1, 2, 0), np.diag([-1.0, -1, 1, 1]))
    turn = nib.orientations.ornt_transform(*map(nib.orientations.axcodes2ornt, ("LPS", codes)))
    volume.as_reoriented(turn).to_filename(tmp_path / "turned.nii")
    assert_array_equal(read_reference(tmp_path / "turned.nii"), COILS.truth)


def test_thick_sagittal_slices_stay_whole(tmp_path):
    nib.Nifti1Image(head().transpose(1, 2, 0), AFFINE * (1, 1, 3, 1)).to_filename(tmp_path / "sagittal.nii")
    assert_array_equal(read_reference(tmp_path / "sagittal.nii"), head()[::-1])


def test_references_tell_raw_data_from_complex_images(saved):
    assert_allclose(read_reference(saved(fft2c(COILS.truth))), COILS.truth, atol=1e-5)
    assert_allclose(abs(read_reference(saved(COILS.kspace))), head(), atol=1e-5)
    assert_array_equal(read_reference(saved(COILS.truth)), COILS.truth)
    with pytest.raises(InputError, match="only 40% of its k-space"):
        read_reference(saved(SLICES))


def test_png_tiles_slices_and_keeps_units(tmp_path):
    write_image(tmp_path / "sheet.png", 1e-5 * head())
    assert np.asarray(PIL.Image.open(tmp_path / "sheet.png")).max() == 255
    sheet = np.block([[head()[0], head()[1]], [head()[2], np.zeros(SHAPE)]])
    assert_allclose(read_image(tmp_path / "sheet.png").data[0], 1e-5 * sheet, atol=1e-5 / 500)


def test_bart_reads_what_we_write_and_we_read_what_it_writes(tmp_path, bart):
    def call(command):
        subprocess.run([bart, *command.split()], cwd=tmp_path, check=True)

    write_kspace(tmp_path / "k.cfl", Scan(COILS.kspace, geometry=Geometry(AFFINE)))
    call("fft -u -i 7 k coils")
    call("rss 8 coils image")
    assert_allclose(read_image(tmp_path / "image.hdr").data, head(), atol=1e-5)

    call("phantom -3 -x 16 -s 2 coils")
    call("fft -u 7 coils volume")
    with pytest.raises(InputError, match='`axes="xhwc"`'):
        read_kspace(tmp_path / "volume", guess=False)
    scan = read_kspace(tmp_path / "volume")
    write_image(tmp_path / "ours.cfl", Image(np.linalg.norm(ifft2c(scan.kspace), axis=1), scan.geometry))
    call("rss 8 coils theirs")
    call("nrmse -t 1e-5 theirs ours")


@pytest.mark.parametrize(
    ("name", "shape", "ratio"),
    [
        ("bart_brain_ksp.cfl", (1, 8, 180, 230), 0.127),
        ("chiew_sense_raw_data.mat", (1, 16, 96, 96), 1),
        ("mripy_brain_alias_8ch.mat", (1, 8, 320, 256), 0.656),
    ],
)
def test_real_raw_files(formats, name, shape, ratio):
    scan = read_kspace(formats / name)
    assert scan.kspace.shape == shape and len(scan.notes) == 1
    energy = np.linalg.norm(scan.kspace[0], axis=0)
    assert (energy > 0).mean() == pytest.approx(ratio, abs=1e-3)
    assert_allclose(np.unravel_index(energy.argmax(), energy.shape), np.array(shape[2:]) // 2, atol=1)


def test_a_real_image_with_a_faint_second_set_is_not_taken_for_kspace(formats):
    path = formats / "bart_brain_img.cfl"
    assert_array_equal(read_reference(path), read_image(path).data)


def test_real_masks(formats):
    assert read_mask(formats / "dagan_mask_gaussian1d_30.mat").all(axis=0).sum() == 75
    assert read_mask(formats / "dagan_mask_poisson2d_20.mat")[120:136, 120:136].all()


@pytest.mark.parametrize("suffix", [*ARRAYS, ".png"])
@pytest.mark.parametrize("kept", [0, 0.05, 0.6])
def test_truncated_files(tmp_path, suffix, kept):
    path = tmp_path / f"cut{suffix}"
    write_image(path, ifft2c(SLICES))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=f"cut{suffix}: .*(truncated|no arrays)"):
        read_image(path)


def test_headers_that_claim_too_much(tmp_path):
    huge = (4000, 4000, 4000)
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c8", "fortran_order": False, "shape": huge})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("kspace", huge, np.complex64, chunks=(1, 8, 8))
    (tmp_path / "a.hdr").write_text("# Dimensions\n4000 4000 4000\n")
    (tmp_path / "a.cfl").touch()
    header = nib.Nifti1Header()
    header.set_data_shape(huge)
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(400)))
    scipy.io.savemat(tmp_path / "a.mat", {"k": np.ones((5, 6, 7), complex)})
    claim = (tmp_path / "a.mat").read_bytes().replace(struct.pack("3i", 5, 6, 7), struct.pack("3i", *huge))
    (tmp_path / "a.mat").write_bytes(claim)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="claims 4000x4000x4000"):
            read_kspace(path)


def test_pickles_are_not_loaded(tmp_path, saved):
    objects = np.full(SHAPE, None)
    np.savez(tmp_path / "objects.npz", kspace=objects)
    for path in (saved(objects), tmp_path / "objects.npz"):
        with pytest.raises(InputError, match="pickled"):
            read_kspace(path)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (SLICES * np.array([1, np.nan, 1])[:, None, None], "NaN .* slice 1"),
        (head(), "simulate"),
        (SLICES[0, 0], "not a stack"),
        (SLICES[:0], "empty"),
        (np.full(SHAPE, "a"), "not numbers"),
    ],
)
def test_arrays_that_are_not_kspace(saved, array, cause):
    with pytest.raises(InputError, match=f"array.npy: .*{cause}"):
        read_kspace(saved(array))


def test_what_is_for_other_files_is_refused(tmp_path, saved):
    with pytest.raises(InputError, match="`sequence` is for Siemens"):
        read_kspace(saved(SLICES), sequence="scan.seq")
    (tmp_path / "P12345.7").touch()
    with pytest.raises(InputError, match="P12345.7: .*GE"):
        read_kspace(tmp_path / "P12345.7")


def test_outputs_are_not_overwritten_or_misnamed(tmp_path):
    (tmp_path / "taken.hdr").write_text("mine")
    for name, cause in (
        ("taken.cfl", "`overwrite=True`"),
        ("image.jpg", "must end in"),
        ("image.ima", "must end in"),
    ):
        with pytest.raises(InputError, match=cause):
            write_image(tmp_path / name, head())
    with pytest.raises(InputError, match="cannot hold"):
        write_kspace(tmp_path / "k.png", Scan(COILS.kspace))
    assert [path.name for path in tmp_path.iterdir()] == ["taken.hdr"]
