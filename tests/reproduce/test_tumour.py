"""The box of the figures lies on the tumour, which T1 itself need not show."""

import json

import nibabel
import numpy as np
import pytest

from loa_tf.settings.config import DataConfig
from reproduce.experiments.data import Folders
from reproduce.output.tumour import zoom_box

CONFIG = DataConfig(slices=3, crop=(64, 72), patients=(1, 1, 1))
I, J = np.ogrid[:80, :90]  # noqa: E741
HEAD = np.hypot(I - 40, J - 45) < 30


def volume(*centres, head=1.0):
    """An empty slice, which is left out, and then a spot in each of two."""
    spots = [head * HEAD + (np.hypot(I - i, J - j) < 5) for i, j in centres]
    return np.stack([0.0 * HEAD, *spots], -1)


def save(array, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    nibabel.save(nibabel.Nifti1Image(array.astype(np.float32), np.diag([-1, -1, 1, 1])), path)


@pytest.mark.parametrize(
    ("layout", "centre", "guide"),
    [
        ("t1 flair seg", (55, 55), "segmented"),
        ("decathlon", (55, 55), "segmented"),
        ("t1 flair", (25, 50), "FLAIR"),
        ("t1", (40, 25), "itself"),
    ],
)
def test_the_segmentation_comes_first_and_then_flair(tmp_path, layout, centre, guide):
    scans = {"t1": volume((40, 45), (40, 25)), "flair": volume((40, 45), (25, 50))}
    scans["seg"] = volume((30, 30), (55, 55), head=0)
    for patient in "abc":
        if layout == "decathlon":
            save(np.stack([scans["flair"], scans["t1"]], -1), tmp_path / "imagesTr" / f"{patient}.nii.gz")
            save(scans["seg"], tmp_path / "labelsTr" / f"{patient}.nii.gz")
            (tmp_path / "dataset.json").write_text(json.dumps({"modality": {"0": "FLAIR", "1": "T1w"}}))
        for name in scans.keys() & layout.split():
            save(scans[name], tmp_path / patient / f"{patient}_{name}.nii.gz")
    (rows, columns), words = zoom_box(Folders(tmp_path).open(CONFIG), 1)
    found = (rows.start + rows.stop) / 2 + 8, (columns.start + columns.stop) / 2 + 9  # in the uncropped slice
    assert found == pytest.approx(centre, abs=1.5) and guide in words
