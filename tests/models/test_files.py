"""Reading models without Keras, and refusing files that are damaged or hostile."""

import io
import json
import subprocess
import sys
import zipfile
from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np
import pytest

from loa_tf._support.errors import InputError
from loa_tf.models import files
from loa_tf.models.files import FORMAT_VERSION, SHIPPED, open_model, read_model, shipped_models
from loa_tf.recon.reconstruction import reconstruct
from loa_tf.solver.trace import Branch
from tests.reference import assert_close
from tests.release import OLD_FILES, RELEASES
from tests.scans import full_scan, lines, run

SHAPE = (24, 28)
KSPACE = full_scan(SHAPE, 1, 2, noise=0.01).kspace * lines(SHAPE)

IN_A_NEW_PROCESS = """
import sys
sys.modules["loa_tf.priors.fused._kernel"] = None  # as if installed without a C compiler
import numpy as np, loa_tf
folder, *models = sys.argv[1:]
kspace = np.load(folder + "/kspace.npy")
np.save(folder + "/images.npy", [loa_tf.reconstruct(kspace, model=model, phases=8).image for model in models])
print(*sys.modules)
"""


@pytest.fixture
def changed(tmp_path):
    """A copy of a shipped model, after `change` has had the bytes of one of its members."""

    def copy(name, member, change):
        path = tmp_path / "changed.keras"
        with zipfile.ZipFile(SHIPPED / f"{name}.keras") as old, zipfile.ZipFile(path, "w") as new:
            for each in old.namelist():
                new.writestr(each, change(old.read(each)) if each == member else old.read(each))
        return path

    return copy


def config(**changes):
    def change(text):
        saved = json.loads(text)
        for key, value in changes.items():
            (saved["config"] if key in saved["config"] else saved["config"]["network"])[key] = value
        return json.dumps(saved)

    return "config.json", change


def weights(name, **dataset):
    def change(content):
        with h5py.File(buffer := io.BytesIO(content), "r+") as file:
            del file[name]
            file.create_dataset(name, **dataset)
        return buffer.getvalue()

    return "model.weights.h5", change


@pytest.mark.slow
def test_every_model_runs_without_tensorflow_and_gives_the_same_image_without_the_kernel(
    tmp_path, monkeypatch
):
    models = [
        *shipped_models(),
        str(RELEASES["0.1.0"] / "adapted.keras"),
        str(RELEASES["0.1.0"] / "finished"),
    ]
    np.save(tmp_path / "kspace.npy", KSPACE)
    monkeypatch.delenv("LOA_TF_BACKEND", raising=False)
    command = [sys.executable, "-c", IN_A_NEW_PROCESS, tmp_path, *models]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    loaded = set(done.stdout.split())
    assert "loa_tf.models.files" in loaded, done.stderr
    assert not loaded & {"tensorflow", "keras", "sigpy", "numba"}
    for model, image in zip(models, np.load(tmp_path / "images.npy"), strict=True):
        assert_close(image, reconstruct(KSPACE, model=model, phases=8).image, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["general", str(OLD_FILES / "scanner.keras"), "t1"])
def test_the_keras_backend_takes_the_same_decisions_and_gives_the_same_image(name):
    ours, theirs = (reconstruct(KSPACE, model=name, phases=20, backend=b) for b in ("auto", "keras"))
    assert np.array_equal(ours.trace.branch, theirs.trace.branch)
    assert_close(ours.trace.epsilon, theirs.trace.epsilon, 1e-4)
    assert_close(ours.trace.energy, theirs.trace.energy, 1e-4)
    assert_close(ours.image, theirs.image, 1e-3)
    assert not np.array_equal(ours.image, theirs.image)  # so other code did run


def test_an_unchanged_copy_opens(changed):
    assert open_model(changed("t1", *config(a=77))).config.a == 77
    assert open_model(changed("t1", *weights("vars/4", data=3.0))).steps.trained == 3


@pytest.mark.parametrize(
    ("name", "fault", "message"),
    [
        ("t1", config(rho=1.0, a=1e-12), "rho"),
        ("t1", config(gamma="high"), "gamma"),
        ("t1", config(d=float("nan")), r"network\.d"),
        ("t1", config(phases=10**9), "phases"),
        ("t1", config(filters=128), "do not fit its settings"),
        ("t1", config(depth=4), "is damaged"),
        ("t1", config(colour="red"), "colour"),
        ("t1", config(network=[]), "network"),
        ("t1", config(tasks=[]), "no tasks"),
        ("t1", config(tasks=[{"name": "a", "family": "radial", "ratio": 7}]), "ratio of 7"),
        ("t1", config(dtype="object"), "float32"),
        ("t1", config(format_version="new"), "not a loa-tf model"),
        (
            "t1",
            config(format_version=FORMAT_VERSION + 1, network="other"),
            f"format {FORMAT_VERSION + 1}.*upgrade",
        ),
        ("t1", ("config.json", lambda _: "[" * 10**5), "not a loa-tf model"),
        ("t1", ("model.weights.h5", lambda content: content[:2000]), "is damaged"),
        ("t1", weights("vars/0", data=np.full(11, np.nan)), "log_alpha are not finite"),
        ("t1", weights("vars/0", data=np.full(11, 1e4)), "log_alpha"),
        ("t1", weights("vars/2", data=-1e4), "log_epsilon"),
        ("t1", weights("vars/0", shape=(10**6, 10**6), dtype="f4"), "log_alpha do not fit"),
        ("t1", weights("vars/0", data=np.full(11, b"text")), "log_alpha do not fit"),
        ("t1", weights("vars/4", data=0.0), "0 trained phases"),
        ("t1", weights("vars/4", data=12.0), "12 trained phases"),
        ("general", config(rho=1.0), "rho"),
        ("general", config(gamma="high"), "gamma"),
        ("general", config(gamma=1.0), "gamma"),
        ("general", config(radius=9), "radius"),
        ("general", config(groups=6), "groups"),
        ("general", config(curvature=-1), "curvature"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_by_name_and_cause(changed, name, fault, message):
    with pytest.raises(InputError, match=rf"changed\.keras.*{message}"):
        open_model(changed(name, *fault))


@pytest.mark.parametrize("kept", [0, 0.5, 0.99])
def test_a_truncated_file_is_refused(tmp_path, kept):
    content = (SHIPPED / "t1.keras").read_bytes()
    (tmp_path / "cut.keras").write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match=r"cut\.keras .*truncated"):
        open_model(tmp_path / "cut.keras")


def test_a_file_that_unpacks_to_too_much_is_refused(changed, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="more than 1 MiB"):
        open_model(changed("t1", "config.json", lambda text: text + b" " * 2**20))


@pytest.mark.parametrize("name", ["t1", "general"])
def test_a_line_search_that_is_legal_but_hopeless_still_ends(changed, name):
    model = open_model(changed(name, *config(rho=1 - 1e-12, a=1e-12)))
    branches = reconstruct(KSPACE[:, :1], model=model, phases=10_000).trace.branch[0]
    assert set(branches[1:]) == {Branch.STALLED} and len(branches) < 20


def test_the_command_ends_with_2_and_writes_nothing(changed, tmp_path):
    np.save(tmp_path / "k.npy", KSPACE)
    path = changed("t1", *config(gamma="high"))
    assert "gamma" in run(
        "reconstruct", tmp_path / "k.npy", "--model", path, "-o", tmp_path / "x.npy", code=2
    )
    assert not (tmp_path / "x.npy").exists()


@pytest.mark.parametrize("name", shipped_models())
def test_a_shipped_model_takes_no_constant_from_the_source(name):
    file = read_model(name)
    assert file.saved["recipe"] == json.loads(json.dumps(asdict(file.recipe)))
