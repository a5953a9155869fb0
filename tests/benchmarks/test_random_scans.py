from dataclasses import replace

import numpy as np
import pytest

from benchmarks.random_scans import cartesian, draw, off_grid, series, sources
from benchmarks.random_scans.rules import Fault, judge
from benchmarks.random_scans.sources import Sources

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(cartesian, "SIDES", (64,))
    monkeypatch.setattr(cartesian, "COILS", (1, 4, 8))
    monkeypatch.setattr(off_grid, "SIDE", 48)
    monkeypatch.setattr(series, "SIDE", 48)


@pytest.mark.parametrize("family", [cartesian.lines, cartesian.tags, cartesian.caipi, series.series])
def test_an_ordinary_scan_keeps_every_rule(family):
    assert judge(draw(family, Sources(), 0, 0)).broken == {}


def test_late_and_fading_spokes_are_mended():
    drawn = draw(off_grid.spokes, Sources(), 0, 0)
    assert drawn.fault and judge(drawn).broken == {}


def test_a_wrong_image_breaks_them():
    sound = draw(cartesian.lines, Sources(), 0, 0)
    truth, dimmed = 0.8 * sound.truth, replace(sound.scan, kspace=0.3 * sound.scan.kspace)
    verdict = judge(replace(sound, truth=truth, plain=lambda _: truth, fault=Fault(dimmed, 1)))
    assert set(verdict.broken) == {"behind", "patch", "hopeful", "unmended"}


def test_measured_kspace_and_images_are_read_from_a_folder(tmp_path):
    rng = np.random.default_rng(0)
    _, images = Sources().anatomy(rng, 32, 2)
    np.save(tmp_path / "image.npy", images)
    np.save(tmp_path / "raw.npy", sources.noisy(rng, sources.fft2c(sources.received(rng, images, 3))))
    found = Sources.read([tmp_path])
    assert [*found.stacks] == ["image.npy", "raw.npy"] and found.measured["raw.npy"].shape == (2, 3, 32, 32)
