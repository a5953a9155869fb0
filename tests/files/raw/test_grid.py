"""Where readouts land in k-space, and where its voxels lie."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.raw_files import mrd_encoding, mrd_line
from loa_tf._support.errors import InputError
from tests.files.raw.signals import ifft, kspace_of, mrd_lines, noted, only, oversampled

SHAPE = (24, 21)
KSPACE = kspace_of(SHAPE)


def test_averages_oversampling_and_interleaved_slices(read_mrd):
    stack = np.stack([kspace_of(SHAPE, seed) for seed in range(3)])
    noise, columns, heights = KSPACE[:, 0], range(4, 21, 2), (8, 20, 14)
    lines = [mrd_line(noise, 0, "NOISE_MEASUREMENT")]
    lines += [
        mrd_line(oversampled(KSPACE)[..., 10], 3, flag) for flag in ("PHASECORR_DATA", "DUMMYSCAN_DATA")
    ]
    for offset in (-1, 1):
        for number, place in enumerate((0, 2, 1)):
            fields = {"slice": number, "position": (10, 20, heights[number])}
            lines += mrd_lines(oversampled(stack[place]) + offset, columns, first=4, **fields)
    scan = read_mrd(lines, mrd_encoding((48, 21), SHAPE, centre=[6]))
    assert_array_equal(scan.mask, only(np.ones((3, *SHAPE)), columns))
    assert_allclose(scan.kspace, only(stack, columns), atol=1e-5)
    assert_array_equal(scan.noise_scan, noise)
    assert_allclose(scan.geometry.affine @ (12, 10, 2, 1), (-10, -20, 20, 1))
    assert_allclose(scan.geometry.affine[:3, :3], [[0, -3, 0], [-2, 0, 0], [0, 0, 6]])
    assert noted(scan, "oversampling") and noted(scan, "Averaged 54 readouts into 27")


@pytest.mark.parametrize(
    ("width", "start", "stop", "image_width"),
    [(32, 8, 32, 32), (32, 0, 20, 32), (31, 7, 31, 31), (48, 6, 48, 48), (32, 8, 32, 64), (32, 12, 32, 20)],
)
@pytest.mark.parametrize("step", [1, 3])
def test_partial_fourier_whose_matrix_counts_only_its_lines(read_mrd, width, start, stop, image_width, step):
    kspace, chosen = kspace_of((12, width)), [c for c in range(start, stop) if (c - width // 2) % step == 0]
    field = (24, 3 * width, 5)
    short = mrd_encoding(
        (12, stop - start), (12, image_width), field=field, image_field=field, centre=[width // 2 - start]
    )
    scan = read_mrd(mrd_lines(kspace, chosen, first=start), short)
    assert_array_equal(scan.kspace[0], only(kspace, chosen))
    assert_allclose(np.linalg.norm(scan.geometry.affine[:3, :3], axis=0), (2, 3, 5))
    assert noted(scan, f"padded to {width}")


def test_reduced_phase_resolution_leaves_the_outer_lines_unmeasured(read_mrd):
    scan = read_mrd(mrd_lines(KSPACE, range(3, 17), first=3), mrd_encoding(SHAPE, centre=[7]))
    assert_array_equal(scan.kspace[0], only(KSPACE, range(3, 17)))
    assert_array_equal(scan.mask[0], only(np.ones(SHAPE), range(3, 17)))


@pytest.mark.parametrize(("before", "after"), [(0, 1), (1, 0), (2, 2)])
def test_lines_just_past_the_matrix_are_left_out(read_mrd, before, after):
    kspace = kspace_of((12, 32))
    wider = np.pad(kspace, ((0, 0), (0, 0), (before, after)), "wrap")
    scan = read_mrd(mrd_lines(wider, range(wider.shape[2])), mrd_encoding((12, 32), centre=[16 + before]))
    assert_array_equal(scan.kspace[0], kspace)
    assert noted(scan, f"Left out {before + after} line")


@pytest.mark.parametrize("matrix", [(12, 21), (24, 10)])
def test_a_matrix_far_smaller_than_the_lines_is_refused(read_mrd, matrix):
    with pytest.raises(InputError, match="outside the .* matrix"):
        read_mrd(mrd_lines(KSPACE, range(21)), mrd_encoding(matrix))


def test_partitions_in_a_flat_matrix_are_not_averaged(read_mrd):
    lines = [line for n in range(2) for line in mrd_lines(KSPACE, range(21), kspace_encode_step_2=n)]
    with pytest.raises(InputError, match="partitions"):
        read_mrd(lines, mrd_encoding(SHAPE))


def test_phase_oversampling_is_kept_for_the_crop(read_mrd):
    scan = read_mrd(mrd_lines(KSPACE, range(21)), mrd_encoding(SHAPE, (24, 16), field=(48, 64.8, 5)))
    assert scan.kspace.shape[2:] == SHAPE and scan.geometry.field == (24, 16)


@pytest.mark.parametrize(("shape", "skipped"), [((6, 12, 10), 0), ((5, 9, 16), 4)])
def test_three_dimensions_give_planes_across_the_readout(read_mrd, shape, skipped):
    kspace, (rows, lines, partitions) = kspace_of(shape), shape
    mask = np.random.default_rng(0).random(shape[1:]) < 0.7
    mask[:, :skipped], wide = False, oversampled(kspace)
    readouts = [
        mrd_line(wide[..., y, z], y, kspace_encode_step_2=z - skipped, position=(10, 20, 30))
        for y, z in np.argwhere(mask)
    ]
    matrix, centre = (2 * rows, lines, partitions - skipped), (lines // 2, partitions // 2 - skipped)
    scan = read_mrd(
        readouts, mrd_encoding(matrix, shape, field=(4 * rows, 3 * lines, 5 * partitions), centre=centre)
    )
    assert_allclose(scan.kspace, ifft(kspace, (1,)).swapaxes(0, 1) * mask, atol=1e-5)
    assert_array_equal(scan.mask, np.broadcast_to(mask, shape))
    assert_allclose(scan.geometry.affine @ (lines // 2, partitions // 2, rows // 2, 1), (-10, -20, 30, 1))
    assert_allclose(scan.geometry.affine[:3, :3], [[-3, 0, 0], [0, 0, -2], [0, 5, 0]])


def test_slabs_are_volumes(read_mrd):
    kspace = kspace_of((6, 4, 4))
    lines = [
        mrd_line((slab + 1) * kspace[..., y, z], y, kspace_encode_step_2=z, slice=slab)
        for slab, y, z in np.ndindex(2, 4, 4)
    ]
    scan = read_mrd(lines, mrd_encoding((6, 4, 4)), volume=1, corner="none")
    assert_allclose(scan.kspace, 2 * ifft(kspace, (1,)).swapaxes(0, 1), atol=1e-5)


def test_slices_that_make_no_even_stack_are_reported(read_mrd):
    lines = [
        x for n, z in enumerate((0, 5, 30)) for x in mrd_lines(KSPACE, range(21), slice=n, position=(0, 0, z))
    ]
    assert noted(read_mrd(lines, mrd_encoding(SHAPE)), "unevenly spaced")
    sagittal = mrd_lines(KSPACE, range(21), slice=3, phase_dir=(0, 0, 1), slice_dir=(1, 0, 0))
    scan = read_mrd(lines + sagittal, mrd_encoding(SHAPE))
    assert noted(scan, "not parallel")
    assert_array_equal(scan.geometry.affine, np.diag([2, 3, 5, 1]))
