"""The scripts of examples/, run as a user would, and judged by what they print."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import loa_tf
from tests.scans import full_scan

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Run a script in an empty folder. Returns the decimal numbers that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return np.array(re.findall(r"\d+\.\d+", capsys.readouterr().out), float)

    return run


def test_compare_masks(example):
    zero_filled, reconstructed = example("compare_masks.py").reshape(3, 2).T
    assert (reconstructed > zero_filled + 3).all()


def test_radial_and_spiral(example):
    gridded, reconstructed = example("radial_and_spiral.py").reshape(2, 2).T
    assert (reconstructed > gridded + 6).all() and Path("spiral-12.png").exists()


def test_correct_off_resonance(example):
    distorted, corrected = example("correct_off_resonance.py")
    assert corrected > distorted + 12


def test_denoise_an_image(example):
    noisy, denoised = example("denoise_an_image.py")
    assert denoised > noisy + 6
    np.save("scan.npy", np.random.default_rng(0).normal(100, 5, (2, 24, 24)))
    example("denoise_an_image.py", "scan.npy")
    assert loa_tf.read_image("denoised.nii.gz").data.std() < 2


def test_fit_t2star(example):
    (full, *_), (faster, t2star_error, field_error) = example("fit_t2star.py").reshape(2, 3)
    assert full == pytest.approx(80 - 60 * 0.2**0.5, rel=0.03) and faster == pytest.approx(full, rel=0.02)
    assert t2star_error < 1.4 and field_error < 0.2 and Path("t2star.png").exists()


def test_own_operator(example):
    blurred, solved = example("own_operator.py")
    assert solved > blurred + 4


def test_own_prior(example):
    zero_filled, function, keras_model = example("own_prior.py")
    assert function > zero_filled + 4 and keras_model == pytest.approx(function, abs=0.3)


def test_the_paper_in_keras(example):
    *_, untrained, trained = example("the_paper_in_keras.py")
    assert trained > untrained + 0.5


def test_own_regulariser(example):
    untrained, trained = example("own_regulariser.py")
    assert trained > untrained + 0.3


def test_plug_and_play(example):
    pytest.importorskip("sigpy")
    zero_filled, *others = example("plug_and_play.py")
    assert min(others) > zero_filled + 5


def test_fine_tune(example):
    before, after = example("fine_tune.py")
    assert after > before + 0.3


def test_undersample_a_scan(example):
    np.save("full.npy", full_scan((64, 80), 1, 4, noise=0.01).kspace)
    most, half, least = example("undersample_a_scan.py", "full.npy")
    assert most > half > least > 20
    assert np.ptp(Image.open("kept-30.png")) > 100


def test_reconstruct_a_volume(example):
    zero_filled, by_slices, as_a_volume = example("reconstruct_a_volume.py")
    assert zero_filled > by_slices > as_a_volume and Path("volume.nii.gz").exists()


def test_sample_the_posterior(example):
    correlation, ratio = example("sample_the_posterior.py")
    assert correlation > 0.9 and 0.9 < ratio < 1.1 and Path("posterior.png").exists()


def test_watch_convergence(example):
    first, last = example("watch_convergence.py").reshape(2, 2).T
    assert (last < first).all() and Path("convergence.png").exists()


@pytest.mark.parametrize("script", sorted(path.stem for path in EXAMPLES.glob("*.py")))
def test_every_example_is_tested_and_listed(script):
    assert f"test_{script}" in globals() and f"({script}.py)" in (EXAMPLES / "README.md").read_text()
