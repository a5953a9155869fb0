"""From samples along a trajectory to an image, in Python and by the commands."""

import csv
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from loa_tf import InputError, draw_trajectory, read_image, read_kspace, reconstruct, simulate
from tests.off_grid.signals import POINTS, SIDES, exact, scan_of
from tests.scans import error, head, run

pytestmark = pytest.mark.filterwarnings("error")

SHAPE = (48, 56)
KSPACE, TRUTH, MAPS = (part[0] for part in scan_of())


@pytest.mark.parametrize(("spec", "coils"), [("spokes:20", 1), ("spokes:12", 6), ("spiral:12", 6)])
def test_each_method_improves_on_gridding(spec, coils):
    points = draw_trajectory(spec, SHAPE)
    kspace, truth, _ = (part[0] for part in scan_of(points, SHAPE, coils=coils))
    errors = {
        method: error(
            abs(reconstruct(kspace, trajectory=points, shape=SHAPE, method=method).image), abs(truth)
        )
        for method in ("zero-filled", "sense", "tv", "learned")
    }
    assert max(errors["tv"], errors["learned"]) < 0.5 * errors["zero-filled"]
    assert errors["sense"] < errors["zero-filled"]


def test_given_maps_give_the_complex_image_in_any_units():
    for unit in (1e-12, 1e12):
        image = reconstruct(unit * KSPACE, maps=MAPS, trajectory=POINTS, method="tv").image
        assert error(image / unit, TRUTH) < 0.1


def test_the_estimated_maps_are_the_true_ones():
    maps = reconstruct(KSPACE, trajectory=POINTS, return_maps=True, phases=5).maps[0, 0]
    assert abs((maps.conj() * MAPS).sum(0))[abs(TRUTH) > 0].min() > 0.99


def test_the_energy_falls_and_the_tolerance_is_reached():
    trace = reconstruct(KSPACE, trajectory=POINTS, tolerance=0.01).trace
    phi, gradient, epsilon = (part[0] for part in trace[:3])
    assert (np.diff(phi)[np.diff(epsilon) == 0] <= 0).all() and gradient[-1] < 0.01 * gradient[0]


def test_an_empty_slice_and_a_missing_spoke():
    kspace = np.stack([0 * KSPACE, KSPACE * (np.arange(21) != 4)[:, None]])
    empty, image = reconstruct(kspace, trajectory=POINTS).image
    alone = reconstruct(np.delete(KSPACE, 4, 1), trajectory=np.delete(POINTS, 4, 0)).image
    assert not empty.any() and error(image, alone) < 0.01


@pytest.mark.filterwarnings("ignore:the image does not explain")
def test_the_papers_network_takes_spokes_too():
    best, ours, gridded = (
        np.abs(reconstruct(KSPACE, trajectory=POINTS, **how).image)
        for how in ({}, {"model": "t1"}, {"method": "zero-filled"})
    )
    assert np.linalg.norm(ours - best) < np.linalg.norm(gridded - best) / 3


def test_wrong_angles_draw_a_warning():
    points = draw_trajectory("spokes:80", SIDES)
    kspace = scan_of(points)[0]
    with pytest.warns(UserWarning, match="trajectory is not this scan's"):
        reconstruct(kspace, trajectory=np.random.default_rng(0).permutation(points))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mask": "radial:20"}, "leave out readouts"),
        ({"adapt": True}, "`weight`"),
        ({"maps": MAPS[:, 1:]}, "coil maps have shape"),
        ({"trajectory": POINTS[1:]}, "does not fit"),
        ({"trajectory": None, "shape": SIDES}, "give their trajectory"),
    ],
)
def test_what_cannot_be_done_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        reconstruct(KSPACE, **{"trajectory": POINTS} | options)


def test_simulation_is_the_exact_sum_with_white_noise():
    image = head(SIDES, 2)
    clean = simulate(image, trajectory="spokes:21")
    assert error(clean[:, 0], exact(image, POINTS)) < 1e-4
    assert (simulate(image, trajectory=POINTS, noise=0.05) - clean).std() == pytest.approx(0.05, rel=0.05)
    assert simulate(image[0], trajectory=POINTS, coils=3).shape == (3, 21, 64)


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".mat"])
def test_the_commands(tmp_path, monkeypatch, suffix):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", truth := head((32, 40), 2))
    scan = f"k{suffix}"
    run("simulate", "x.npy", "--trajectory", "spiral:20", "--coils", 5, "--noise", 0.005, "-o", scan)
    assert_allclose(read_kspace(scan).trajectory, draw_trajectory("spiral:20", (32, 40)))
    report = json.loads(run("inspect", scan, "--json"))
    assert (report["shape"], report["coils"], report["trajectory"]["readouts"]) == ([32, 40], 5, 20)

    run("reconstruct", scan, "-o", f"a{suffix}", "--save-maps", f"m{suffix}", "--virtual-coils", 4)
    run("reconstruct", scan, "-o", "b.npy", "--maps", f"m{suffix}", "--phases", 30, "--trace", "t.csv")
    assert max(error(abs(read_image(name).data), truth) for name in (f"a{suffix}", "b.npy")) < 0.1
    with open("t.csv") as file:
        assert len(list(csv.DictReader(file))) == 2 * 31


def test_the_commands_refuse(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", abs(TRUTH)), np.save("k.npy", KSPACE), np.save("t.npy", POINTS)
    given = "reconstruct k.npy --trajectory t.npy"
    for line, cause in {
        "simulate x.npy -o a.npz": "either --mask or --trajectory",
        "simulate x.npy --trajectory radial:20 -o a.npz": "spokes:N",
        "simulate x.npy --trajectory t.npy -o a.npy": "no room for a trajectory",
        "reconstruct k.npy --trajectory none.npy -o a.npy": "none.npy: there is no such file",
        f"{given} --shape 32 -o a.npy": "256x256",
        f"{given} --mask radial:20 -o a.npy": "leave out readouts",
        f"{given} --force -o t.npy": "different files",
    }.items():
        assert cause in run(*line.split(), code=2)


def test_a_stack_is_solved_as_a_volume():
    kspace, truth, _ = scan_of(slices=8, coils=2)
    image = reconstruct(kspace, trajectory=POINTS, three_d=True, phases=20).image
    assert error(abs(image), abs(truth)) < 0.1
