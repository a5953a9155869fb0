import csv
import os
import shutil
import subprocess
import sys
import warnings
from html.parser import HTMLParser
from pathlib import Path

import h5py
import numpy as np
import pytest
from PIL import Image
from skimage import metrics as skimage

import loa_tf
from loa_tf.api import studies
from loa_tf.api.studies import plan
from loa_tf.models.files import read_model
from loa_tf.physics.fourier import ifft2c
from loa_tf.recon import trials
from loa_tf.reporting.study import figures
from tests.scans import full_scan, head, ismrmrd_header, lines, run

SHAPE, MASK = (40, 32), "cartesian:60"
ODD_NAME = '=1+1 <img src=x onerror="a">{{x}}.npy'


def kspace(seed=0, slices=2, coils=1):
    return full_scan(SHAPE, slices, coils, noise=0.01, rng=np.random.default_rng(seed)).kspace


def psnr(image, truth):
    return skimage.peak_signal_noise_ratio(truth, np.abs(image), data_range=truth.max())


def table(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tags = "", []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The command, in a process of its own, on a folder with three good scans and three bad ones."""
    folder = tmp_path_factory.mktemp("study")
    (scans := folder / "scans").mkdir()
    with h5py.File(scans / "raw.h5", "w") as file:
        file["kspace"], file["ismrmrd_header"] = kspace(coils=2), ismrmrd_header(SHAPE, (20, 32))
    np.save(scans / ODD_NAME, kspace(1))
    np.save(scans / "image.npy", head(SHAPE, 1))
    np.save(scans / "gaps.npy", kspace() * lines(SHAPE))
    (scans / "link.npy").symlink_to("nowhere")
    (scans / "broken.npz").write_text("PK, and no more")
    script = "import atexit, sys, loa_tf.cli as c; atexit.register(lambda: print(*sys.modules)); c.main()"
    words = f"study scans --mask {MASK} radial:50 --method zero-filled learned --seed 3 -o out"
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2]), "LOA_TF_BACKEND": "auto"}
    command = [sys.executable, "-c", script, *words.split()]
    return folder, subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_a_row_has_the_score_of_reconstructs_image_in_the_scanners_field(whole):
    folder, _ = whole
    rows = table(folder / "out/scores.csv")
    assert list(rows[0]) == ["scan", "slice", "mask", "method", "psnr", "ssim", "nmse", "seconds"]
    assert len(rows) == (2 + 2 + 1) * 2 * 2
    loa_tf.reconstruct_file(folder / "scans/raw.h5", folder / "image.npy", mask=MASK, seed=3, crop=True)
    images, truth = np.load(folder / "image.npy"), np.linalg.norm(ifft2c(kspace(coils=2)), axis=1)[:, 10:30]
    ours = [
        float(r["psnr"]) for r in rows if (r["scan"], r["mask"], r["method"]) == ("raw.h5", MASK, "learned")
    ]
    assert ours == pytest.approx(list(map(psnr, images, truth)), abs=0.01)


def test_bad_scans_are_named_and_stop_nothing(whole):
    folder, result = whole
    page = Page(folder / "out/index.html").text
    assert result.returncode == 2 and "Traceback" not in result.stderr and "[6/6] raw.h5" in result.stderr
    for cause in (
        "gaps.npy: it is already undersampled",
        "broken.npz: it cannot be read",
        "link.npy: there is no",
    ):
        assert f"Warning: left out {cause}" in result.stderr and cause in page
    assert "For 1 of 3 scans only the image was given" in page


def test_it_needs_no_tensorflow(whole):
    modules = set(whole[1].stdout.splitlines()[-1].split())
    assert "matplotlib" in modules and not modules & {"tensorflow", "keras"}


def test_the_page_stands_alone_and_names_stay_text(whole):
    out = whole[0] / "out"
    page = Page(out / "index.html")
    assert ODD_NAME in page.text and table(out / "scores.csv")[0]["scan"] == f"'{ODD_NAME}"
    assert all(about["src"].startswith("data:image/png") for _, about in page.tags if "src" in about)
    assert not any(tag == "script" or "onerror" in about for tag, about in page.tags)
    links = {about["href"] for tag, about in page.tags if tag == "a" and about["href"][0] != "#"}
    assert {out / link for link in links} == {*out.glob("figures/*"), *out.glob("*.csv")} and len(links) == 12
    assert all(path.read_bytes().startswith(b"%PDF") for path in out.glob("figures/*.pdf"))
    assert Image.open(out / "figures/scores.png").size[0] == 7 * 300


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """In a folder with two scans: a list that grows with each reconstruction. No page is written."""
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate("ab"):
        np.save(name, kspace(seed))
    made = []
    monkeypatch.setattr(trials, "reconstruct", lambda *a, **k: made.append(a) or loa_tf.reconstruct(*a, **k))
    monkeypatch.setattr(studies, "write_study", lambda *_: None)
    return made


def quick(scans=("a.npy", "b.npy"), masks=MASK, output="out", **options):
    return loa_tf.study(scans, masks, output, **{"methods": "zero-filled"} | options)


def scores(study):
    return [row._replace(seconds=0) for row in study.rows]


def test_a_stopped_study_goes_on_where_it_was(calls, monkeypatch):
    def stopping(*arguments, **options):
        if len(calls) == 3:
            raise KeyboardInterrupt
        return counting(*arguments, **options)

    counting = trials.reconstruct
    monkeypatch.setenv("LOA_TF_THREADS", "1")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(trials, "reconstruct", stopping)
        quick()
    resumed = quick()
    assert resumed.reused == 2 and len(calls) == 3 + 2
    monkeypatch.setenv("LOA_TF_THREADS", "3")
    assert scores(resumed) == scores(quick(output="fresh"))


@pytest.mark.parametrize("change", ["scan", "mask", "model", "seed", "in_object", "slices", "damage"])
def test_nothing_is_reused_that_would_now_come_out_otherwise(calls, change):
    np.save("lines.npy", lines(SHAPE))
    shutil.copy(read_model("t1").path, "mine.keras")
    options = {"masks": "lines.npy" if change == "mask" else MASK}
    options |= {"scans": "a.npy", "models": "mine.keras"} if change == "model" else {}
    before = quick(**options)
    if change == "scan":
        np.save("b.npy", kspace(7))
    elif change == "mask":
        np.save("lines.npy", lines(SHAPE, 3))
    elif change == "model":
        shutil.copy(read_model("t2").path, "mine.keras")
    elif change == "damage":
        for part in Path("out/parts").glob("*.part"):
            part.write_bytes(part.read_bytes()[:-50])
    else:
        options[change] = 1
    after = quick(**options, overwrite=True)
    assert scores(after) == scores(quick(**options, output="fresh"))
    assert (scores(after) == scores(before)) == (change == "damage")
    assert after.reused == (2 if change in ("scan", "model") else 0)


def test_a_study_grows_but_is_not_replaced_unasked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(figures, "DPI", 30)
    np.save("a.npy", kspace())
    usual = ["study", ".", "--method", "zero-filled", "-o", "out", "--mask"]
    run(*usual, MASK)
    assert "Took 2 of 4 rows" in run(*usual, MASK, "cartesian:100")
    assert f"another study, with the mask {MASK}" in run(*usual, "cartesian:100", code=2)
    assert "another setting of seed" in run(*usual, MASK, "cartesian:100", "--seed", 1, code=2)
    Path("out/study.json").unlink()
    assert "would replace the input" in run(*usual, MASK, "--force", code=2)  # its figures now pass for scans
    usual[1] = "a.npy"
    assert "index.html exists already" in run(*usual, MASK, code=2)
    run(*usual, "radial:50", "--force")
    assert [path.name for path in Path("out/figures").glob("mask*.png")] == ["mask-1-radial-50.png"]


def test_methods_meet_the_same_scans_and_warnings_name_theirs(calls, monkeypatch):
    def troubled(scan, method, **_):
        is_first = np.isin(scan.kspace[scan.kspace != 0], kspace(0)).all()
        if method == "tv" and is_first:
            raise np.linalg.LinAlgError("no luck")
        if method == "tv":
            warnings.warn("a ghost", stacklevel=2)
        return loa_tf.reconstruct(scan, method="zero-filled")

    monkeypatch.setattr(trials, "reconstruct", troubled)
    for _ in ("at first", "and again"):
        with pytest.warns(UserWarning) as caught:
            study = quick(methods=["zero-filled", "tv"])
        assert {row.scan for row in study.rows} == {"b.npy"}
        assert [str(warning.message) for warning in caught] == [
            f"b.npy: tv under {MASK}, in slice 0 and 1 more: a ghost",
            f"left out a.npy under {MASK}: with tv, LinAlgError: no luck",
        ]


def test_grappa_is_a_rival_wherever_it_applies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(figures, "DPI", 30)
    monkeypatch.setattr(plan, "USUAL_METHODS", plan.USUAL_METHODS[:2])
    np.save("coils.npy", kspace(slices=1, coils=4))
    np.save("one.npy", kspace(slices=1))
    masks = ["uniform:2,centre=12", "uniform:1,partial=6/8", "cartesian:50"]
    study = loa_tf.study(["coils.npy", "one.npy"], masks, "out")
    scanner = {each.mask: each for each in study.summaries if each.method == "grappa"}
    assert {mask: [*each.by_scan] for mask, each in scanner.items()} == {
        masks[0]: ["coils.npy"],
        masks[1]: ["coils.npy", "one.npy"],
    }
    plain = study.summaries[0]
    gain = scanner[masks[0]].psnr.mean - plain.by_scan["coils.npy"]
    assert gain > 3 and plain.over_grappa.mean == pytest.approx(-gain) and not study.left_out
    page = Page(Path("out/index.html")).text
    assert f"R = 2, truly {32 / 22:.1f}-fold" in page and "grappa, on 1 scan" in page
    assert "One slice at every setting" in page and Path("out/figures/settings-grappa.pdf").exists()
    assert table("out/summary.csv")[0]["mask"] == masks[0]


@pytest.mark.parametrize("separately", [False, True])
def test_a_series_is_solved_as_reconstruct_solves_it(calls, separately):
    series = np.stack([factor * kspace(n, 1) for n, factor in enumerate((1, 0.8, 0.5))])
    np.savez("series.npz", kspace=series, axes="vschw")
    study = quick("series.npz", methods="learned", vary_masks=True, separately=separately)
    masks = loa_tf.draw_mask(MASK, SHAPE, frames=3)
    images = loa_tf.reconstruct(series * masks[:, None, None], masks, separately=separately).image
    assert [row.frame for row in study.rows] == [0, 1, 2] and study.score_table()[0][-1] == "frame"
    expected = map(psnr, images[:, 0], abs(ifft2c(series))[:, 0, 0])
    assert [row.psnr for row in study.rows] == pytest.approx(list(expected), abs=0.01)


def test_a_few_slices_keep_their_numbers_and_scores(calls):
    np.save("a.npy", kspace(slices=3))
    assert scores(quick("a.npy", output="few", slices=1)) == scores(quick("a.npy"))[1:2]


def test_a_scan_that_a_model_was_trained_on_is_flagged(calls):
    np.save(name := f"{read_model('t1').card['patients']['train'][0]}_t1.npy", kspace(slices=1))
    with pytest.warns(UserWarning, match="t1 was trained on a patient of this name") as caught:
        quick([name, "a.npy"], models="t1")
    assert [str(each.message).partition(":")[0] for each in caught if "patient" in str(each.message)] == [
        name
    ]


def test_zero_padding_is_no_acceleration(calls):
    np.save("a.npy", kspace() * (abs(np.arange(32) - 15.5) < 8))
    np.save("lines.npy", lines(SHAPE, 2, 8))
    assert quick("a.npy", "lines.npy").summaries[0].acceleration == pytest.approx(16 / 12)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--mask radial:20 a.npy", "name the scans first"),
        ("a.npy --mask spiral:20", "is not a mask"),
        ("a.npy --mask none.npy", "none.npy: there is no such file"),
        ("a.npy --mask radial:20 --method magic", "unknown method 'magic'"),
        ("a.npy --mask radial:20 --model none", "none is not a file"),
        ("none.npy --mask radial:20", "no scan could be used:\n  none.npy: there is no such file"),
    ],
)
def test_a_slip_is_reported_before_any_work(calls, words, cause):
    assert cause in run("study", *words.split(), "-o", "out", code=2) and not calls
