"""k-space in halves, structs, cells and volumes, and NIfTI's units, scaling and pairs."""

import struct

import h5py
import nibabel as nib
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from loa_tf._support.errors import InputError
from loa_tf.files import (
    Geometry,
    Image,
    Scan,
    Volumes,
    read_image,
    read_kspace,
    read_maps,
    read_mask,
    write_image,
    write_maps,
)
from loa_tf.physics.fourier import fft2c
from tests.scans import SHAPE, full_scan, head, lines

pytestmark = pytest.mark.filterwarnings("error")
MADE = full_scan(coils=4, noise=0.01)
MASK = lines(SHAPE)
KSPACE = (MADE.kspace * MASK).astype(np.complex64)
PLANE = KSPACE[0, 0]
COILS = KSPACE[0].transpose(1, 2, 0)[:, :, None]


def write_7_3(path, variables):
    """MATLAB's HDF5 layout: a struct is a group, and a cell holds references."""

    def put(group, name, value):
        if isinstance(value, dict):
            inner = group.create_group(name)
            for field, part in value.items():
                put(inner, field, part)
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            references = [[put(store, str(len(store)), part).ref] for part in value]
            group.create_dataset(name, data=references, dtype=h5py.ref_dtype)
        elif np.iscomplexobj(value):
            group[name] = np.rec.fromarrays([value.real.T, value.imag.T], names="real,imag")
        else:
            group[name] = np.atleast_2d(value).T
        return group[name]

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)


def write_5(path, variables):
    def convert(value):
        if isinstance(value, list):
            cell = np.empty(len(value), object)
            for index, part in enumerate(value):
                cell[index] = convert(part)
            return cell
        return {key: convert(part) for key, part in value.items()} if isinstance(value, dict) else value

    scipy.io.savemat(path, convert(variables), do_compression=True)


def write_cfl(path, array):
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
    array.astype("<c8").T.tofile(path)
    return path


@pytest.mark.parametrize("axis", range(5))
def test_parts_on_any_axis(saved, axis):
    assert_array_equal(read_kspace(saved(np.stack([KSPACE.real, KSPACE.imag], axis))).kspace, KSPACE)


def test_two_axes_that_may_be_the_parts(saved):
    path = saved(np.stack([KSPACE[:2, 0].real, KSPACE[:2, 0].imag], 1))
    with pytest.raises(InputError, match='`axes="sphw"`'):
        read_kspace(path)
    assert_array_equal(read_kspace(path, axes="sphw").kspace, KSPACE[:2, :1])


def test_magnitude_and_phase(tmp_path, saved):
    np.savez(tmp_path / "k.npz", k_mag=abs(PLANE), k_phase=np.angle(PLANE))
    for path in (tmp_path / "k.npz", saved(np.stack([abs(PLANE), np.angle(PLANE)]))):
        assert_allclose(read_kspace(path).kspace[0, 0], PLANE, atol=1e-5)


@pytest.mark.parametrize(
    "names", ["kspace_real kspace_imag", "real imag", "re im", "dataRe dataIm", "Real_k Imag_k", "kr ki"]
)
def test_parts_as_two_variables(tmp_path, names):
    real, imaginary = names.split()
    for write in (write_5, write_7_3):
        write(tmp_path / "k.mat", {imaginary: COILS.imag, real: COILS.real, "mask": MASK * 1.0})
        for variable in (None, real):
            assert_array_equal(read_kspace(tmp_path / "k.mat", variable=variable).kspace, KSPACE[:1])


@pytest.mark.parametrize("write", [write_5, write_7_3])
@pytest.mark.parametrize(
    "variables",
    [
        {"scan": {"kspace": COILS, "TE": 4.6}},
        {"study": {"scan": {"y": COILS}, "TE": 4.6}},
        {"scan": {"kspace": COILS}, "sens": 0 * COILS + 1, "brain_mask": np.eye(*SHAPE)},
        {"kspace": {"data": COILS, "mask": MASK * 1.0}, "weights": np.ones(SHAPE)},
        {"y": COILS, "options": {"window": np.ones(SHAPE), "mask": np.eye(*SHAPE)}},
        {"masked_kspace": COILS, "kspace_mask": MASK * 1.0},
        {"data": {"real": COILS.real, "imag": COILS.imag}},
        {"things": [4.6, COILS]},
        {"kspace": list(KSPACE[0])},
    ],
    ids=lambda variables: "+".join(variables),
)
def test_structs_and_cells(tmp_path, write, variables):
    write(tmp_path / "k.mat", variables)
    scan = read_kspace(tmp_path / "k.mat")
    assert_array_equal(scan.kspace, KSPACE[:1])
    is_beside = "kspace_mask" in variables or isinstance(variables.get("kspace"), dict)
    assert_array_equal(scan.mask, MASK if is_beside else None)


@pytest.mark.parametrize("write", [write_5, write_7_3])
def test_a_field_is_chosen_as_matlab_spells_it(tmp_path, write):
    write(tmp_path / "k.mat", {"scans": {"first": PLANE, "second": 2 * PLANE}})
    with pytest.raises(InputError, match=r"scans/first \(36x31\), scans/second .* `variable`"):
        read_kspace(tmp_path / "k.mat")
    assert_array_equal(read_kspace(tmp_path / "k.mat", variable="scans.second").kspace[0, 0], 2 * PLANE)


def test_maps_beside_kspace_are_named_and_can_be_used(tmp_path):
    write_5(tmp_path / "k.mat", {"scan": {"kspace": COILS}, "sens": MADE.maps[0].transpose(1, 2, 0)})
    scan = read_kspace(tmp_path / "k.mat")
    assert "holds sens" in scan.notes[1]
    assert_allclose(read_maps(tmp_path / "k.mat", scan), MADE.maps[:1])


@pytest.mark.parametrize("first", [False, True])
def test_an_object_such_as_a_string_is_passed_over(tmp_path, first):
    def tagged(code, payload):
        return struct.pack("<2I", code, len(payload)) + payload.ljust(-(-len(payload) // 8) * 8, b"\0")

    def array(matlab_class, body):
        return tagged(14, tagged(6, struct.pack("<2I", matlab_class, 0)) + body)

    handle = array(13, tagged(5, struct.pack("<2i", 1, 1)) + tagged(1, b"") + tagged(6, bytes(4)))
    opaque = array(17, tagged(1, b"when") + tagged(1, b"MCOS") + tagged(1, b"datetime") + handle)
    write_5(tmp_path / "k.mat", {"kspace": COILS})
    plain = (tmp_path / "k.mat").read_bytes()
    (tmp_path / "k.mat").write_bytes(plain[:128] + opaque + plain[128:] if first else plain + opaque)
    assert_array_equal(read_kspace(tmp_path / "k.mat").kspace, KSPACE[:1])


def test_sparse_masks(tmp_path):
    sparse = scipy.sparse.csc_array(MASK * 1.0)
    scipy.io.savemat(tmp_path / "5.mat", {"pattern": sparse})
    scipy.io.savemat(tmp_path / "4.mat", {"pattern": sparse}, format="4")
    with h5py.File(tmp_path / "7.mat", "w", userblock_size=512) as file:
        file.create_group("pattern").update({"data": sparse.data, "ir": sparse.indices, "jc": sparse.indptr})
        file["pattern"].attrs["MATLAB_sparse"] = SHAPE[0]
    for path in tmp_path.iterdir():
        assert_array_equal(read_mask(path), MASK)


def test_cine_is_refused_with_advice_that_works(tmp_path):
    masks = np.stack([MASK, lines(SHAPE, 3)])
    frames = np.stack([MADE.kspace * masks[0], 2j * MADE.kspace * masks[1]]).astype(np.complex64)
    write_7_3(
        tmp_path / "k.mat", {"k": frames.transpose(3, 4, 2, 1, 0), "mask": masks.transpose(1, 2, 0) * 1.0}
    )
    with pytest.raises(InputError, match='`axes="hwcsv"`'):
        read_kspace(tmp_path / "k.mat", volume=1)
    assert_array_equal(read_kspace(tmp_path / "k.mat", axes="hwcsv", volume=1).kspace, frames[1])
    scans = list(Volumes(tmp_path / "k.mat", axes="hwcsv"))
    assert_array_equal([scan.kspace for scan in scans], frames)
    assert_array_equal([scan.mask for scan in scans], masks)


def test_all_volumes_move_as_the_first_does(saved):
    first = fft2c(head((48, 48), 1)).astype(np.complex64) + 1e-3  # or its last row is only rounding errors
    echoes = np.stack([first, np.roll(first, 5, 1)])
    volumes = Volumes(saved(np.roll(echoes, 6, 2)), axes="vshw")
    for _ in range(2):
        assert_array_equal([scan.kspace[:, 0] for scan in volumes], echoes)


def test_bart_echoes_and_frames_are_all_volumes(tmp_path):
    scales = np.arange(1, 7).reshape(2, 1, 1, 1, 1, 3)
    path = write_cfl(tmp_path / "k.cfl", COILS.reshape(*COILS.shape, *[1] * 7) * scales)
    assert_allclose([scan.kspace for scan in Volumes(path)], [n * KSPACE[:1] for n in range(1, 7)], rtol=1e-6)
    with pytest.raises(InputError, match="`volume=6` is not among its volumes, 0 to 5"):
        Volumes(path, volume=6)


@pytest.mark.parametrize("sets", [1, 2])
@pytest.mark.parametrize(("axes", "order"), [("xhwc", (0, 2, 3, 1)), ("hwxc", (2, 3, 0, 1))])
def test_bart_maps_of_a_cube_take_the_order_of_their_kspace(tmp_path, axes, order, sets):
    made = full_scan((16, 16), 16, 4)
    maps = made.maps * np.linspace(1, 2, 16)[:, None, None, None]
    kspace = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(made.kspace, 0), axis=0, norm="ortho"), 0)
    scan = read_kspace(write_cfl(tmp_path / "k.cfl", kspace.transpose(order)), axes=axes)
    path = write_cfl(tmp_path / "maps.cfl", np.stack([maps.transpose(order)] * sets, -1))
    assert_allclose(read_maps(path, scan, guess=False).reshape(16, -1, 4, 16, 16)[:, 0], maps, rtol=1e-6)


def test_bart_images_of_two_sets_add_in_squares(tmp_path):
    path = write_cfl(tmp_path / "x.cfl", head()[0].reshape(1, *SHAPE, 1, 1) * np.array([3j, 4]))
    assert_allclose(read_image(path).data, 5j * head()[:1], atol=1e-6)
    assert_allclose(read_image(path, volume=1).data, 4 * head()[:1])


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".h5", ".cfl", ".mat", ".nii.gz"])
@pytest.mark.parametrize("slices", [1, 3])
@pytest.mark.parametrize("sets", [1, 2])
def test_maps_come_back_as_written(tmp_path, suffix, slices, sets):
    maps = (
        np.broadcast_to(MADE.maps, KSPACE.shape)[:slices, None] * np.array([1, 0.5j])[:sets, None, None, None]
    )
    write_maps(tmp_path / f"maps{suffix}", maps.astype(np.complex64), Geometry())
    found = read_maps(tmp_path / f"maps{suffix}", Scan(KSPACE[:slices]))
    assert_allclose(found.reshape(slices, -1, 4, *SHAPE)[:, 0], maps[:, 0], rtol=1e-6)


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".cfl", ".mat", ".nii.gz"])
@pytest.mark.parametrize("slices", [1, 3])
def test_volumes_come_back_as_written(tmp_path, suffix, slices):
    write_image(tmp_path / f"x{suffix}", [Image(n * head(slices=slices)) for n in (1, 2)])
    assert_array_equal(read_image(tmp_path / f"x{suffix}", volume=1).data, 2 * head(slices=slices))


@pytest.mark.parametrize(
    ("unit", "millimetres"), [("meter", 1000), ("micron", 0.001), ("mm", 1), ("unknown", 1)]
)
def test_nifti_units(tmp_path, unit, millimetres):
    affine = nib.affines.from_matvec(np.diag([2.0, 3, 5]), [7, 8, 9])
    source = nib.Nifti1Image(head().transpose(1, 2, 0), affine / np.c_[[millimetres] * 3 + [1]])
    source.header.set_xyzt_units(unit, "sec")
    source.to_filename(tmp_path / "in.nii")
    image = read_image(tmp_path / "in.nii")
    assert_allclose(image.geometry.affine, affine, rtol=1e-6)
    write_image(tmp_path / "out.nii", image)
    result = nib.load(tmp_path / "out.nii")
    assert_allclose(result.affine, source.affine, rtol=1e-6)
    assert result.header.get_xyzt_units() == (unit, "sec")


@pytest.mark.parametrize(("slope", "intercept"), [(2, 0.25), (1, -3), (0.5, 0)])
def test_nifti_scales_both_parts_of_complex_numbers(tmp_path, slope, intercept):
    source = nib.Nifti1Image(((PLANE - intercept * (1 + 1j)) / slope).astype(np.complex64), np.eye(4))
    source.header.set_slope_inter(slope, intercept)
    source.to_filename(tmp_path / "k.nii")
    scan = read_kspace(tmp_path / "k.nii")
    assert_allclose(scan.kspace[0, 0], PLANE, atol=1e-5)
    assert_array_equal(scan.kspace[0, 0] != 0, MASK)


@pytest.mark.parametrize("kind", [nib.Nifti1Pair, nib.Nifti2Pair, nib.AnalyzeImage])
@pytest.mark.parametrize("name", ["x.hdr", "x.img"])
def test_nifti_and_analyze_pairs(tmp_path, kind, name):
    kind(head().transpose(1, 2, 0), np.diag([-2.0, 3, 5, 1])).to_filename(tmp_path / "x.img")
    image = read_image(tmp_path / name)
    assert_array_equal(image.data, head())
    assert_allclose(np.diag(image.geometry.affine), (-2, 3, 5, 1))
    (tmp_path / "x.img").unlink()
    with pytest.raises(InputError, match="x.img is missing"):
        read_image(tmp_path / "x.hdr")
