"""`--download`, against a server on this machine. The real address is never tried."""

import gzip
import hashlib
import io
import json
import tarfile
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import nibabel
import numpy as np
import pytest
from click.testing import CliRunner

from loa_tf._support.errors import InputError
from loa_tf.datasets.cohort import load_cohort
from loa_tf.settings.config import DataConfig
from reproduce import api, download
from reproduce.cli import main
from reproduce.download import TASK, fetch

CONFIG = DataConfig(slices=1, crop=(16, 16), patients=(1, 1, 1))
SCANS = [f"{TASK}/images{'Tr' if n < 6 else 'Ts'}/BRATS_{n:03d}.nii.gz" for n in range(9)]
STRAYS = [
    "../outside.nii.gz",
    f"{TASK}/imagesTr/../../../outside.nii.gz",
    f"{TASK}/imagesTr/._BRATS_001.nii.gz",
]


def archive():
    random, packed = np.random.default_rng(0), io.BytesIO()
    scans = (nibabel.Nifti1Image(random.random((16, 16, 3, 2), np.float32), np.eye(4)) for _ in SCANS)
    files = {name: gzip.compress(scan.to_bytes()) for name, scan in zip(SCANS, scans, strict=True)}
    files[f"{TASK}/dataset.json"] = json.dumps({"modality": {"0": "T1w", "1": "T2w"}}).encode()
    files[f"{TASK}/labelsTr/BRATS_001.nii.gz"] = b"?"
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for name, content in (files | dict.fromkeys(STRAYS, b"?")).items():
            member = tarfile.TarInfo(f"./{name}")
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
        link = tarfile.TarInfo(f"{TASK}/imagesTr/BRATS_link.nii.gz")
        link.type, link.linkname = tarfile.SYMTYPE, "../../../outside.nii.gz"
        tar.addfile(link)
    return packed.getvalue(), files


CONTENT, FILES = archive()


class Handler(BaseHTTPRequestHandler):
    """Sends as much of the archive as the next of the server's `limits` allows."""

    def do_GET(self):
        server = self.server
        server.starts.append(start := int(self.headers["Range"].removeprefix("bytes=").rstrip("-")))
        limit = server.limits.pop(0) if server.limits else None
        if limit == 0 or start >= len(server.content):
            self.send_error(503 if limit == 0 else 416)
            return
        body = server.content[start if server.resumes else 0 :]
        self.send_response(206 if server.resumes else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:limit])

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        vars(server).update(content=CONTENT, starts=[], limits=[], resumes=True)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(download, "ADDRESS", f"http://127.0.0.1:{server.server_port}/{TASK}.tar")
        monkeypatch.setattr(download, "MD5", hashlib.md5(CONTENT).hexdigest())
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def unpacked(folder):
    return {path.relative_to(folder).as_posix() for path in (folder / TASK).rglob("*.*")}


def test_only_the_patients_are_unpacked_that_the_whole_archive_would_give(tmp_path, server):
    for name, content in FILES.items():
        (tmp_path / "whole" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "whole" / name).write_bytes(content)
    for seed in (0, 1):
        config = replace(CONFIG, seed=seed)
        fetch(tmp_path / "few", config)
        few, whole = (load_cohort(tmp_path / name / TASK, config) for name in ("few", "whole"))
        assert few.fingerprint == whole.fingerprint
        assert seed or len(list((tmp_path / "few").glob("*/images*/*"))) == 3
    assert server.starts == [0]


def test_no_link_or_stray_name_is_unpacked(tmp_path):
    fetch(tmp_path / "a" / "b", replace(CONFIG, patients=(30, 15, 6)))
    assert unpacked(tmp_path / "a" / "b") == set(FILES) and not list(tmp_path.rglob("outside*"))


def test_a_split_file_names_the_patients_and_the_archive_may_then_go(tmp_path, server):
    (tmp_path / "split.csv").write_text("patient,split\nBRATS_008,test\n")
    fetch(tmp_path, CONFIG, tmp_path / "split.csv")
    (tmp_path / f"{TASK}.tar").unlink()
    fetch(tmp_path, CONFIG, tmp_path / "split.csv", offline=True)
    assert unpacked(tmp_path) == {SCANS[8], f"{TASK}/dataset.json"} and server.starts == [0]


@pytest.mark.parametrize("resumes", [True, False])
def test_a_download_that_breaks_off_goes_on_by_itself_or_in_the_next_run(tmp_path, server, resumes):
    server.limits, server.resumes = [1000, 0], resumes
    with pytest.raises(ConnectionError, match=r"503.*goes on from"):
        fetch(tmp_path, CONFIG)
    fetch(tmp_path, CONFIG)
    assert server.starts == [0, 1000, 1000] and (tmp_path / f"{TASK}.tar").read_bytes() == CONTENT


def test_a_part_that_is_whole_is_only_checked(tmp_path):
    (tmp_path / f"{TASK}.part").write_bytes(CONTENT)
    fetch(tmp_path, CONFIG)
    assert len(list(tmp_path.glob("*/images*/*"))) == 3


def test_a_wrong_download_is_deleted_and_a_wrong_file_of_the_users_is_not(tmp_path, server):
    server.content = CONTENT[:-1] + b"!"
    with pytest.raises(ConnectionError, match="wrong checksum"):
        fetch(tmp_path, CONFIG)
    assert not list(tmp_path.glob(f"{TASK}*"))
    (tmp_path / f"{TASK}.tar").write_bytes(server.content)
    with pytest.raises(InputError, match="wrong checksum"):
        fetch(tmp_path, CONFIG)
    assert [path.name for path in tmp_path.glob(f"{TASK}*")] == [f"{TASK}.tar"]


def test_a_full_disk_is_found_before_the_download(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=len(CONTENT) - 1))
    with pytest.raises(InputError, match="no room"):
        fetch(tmp_path, CONFIG)


def test_the_command_runs_on_the_download_and_a_dry_run_fetches_nothing(tmp_path, server, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(api, "run", lambda study, _, folder, *__: api.Outcome(f"{folder.name}", {}, 0))
    dry = CliRunner().invoke(main, ["table1", "--download", "--dry-run"])
    assert dry.exit_code == 2 and "downloads nothing" in dry.stderr and not server.starts
    server.limits = [0]
    failed = CliRunner().invoke(main, ["table1", "--download"], catch_exceptions=False)
    assert failed.exit_code == 1 and "could not be downloaded" in failed.stderr
    result = CliRunner().invoke(main, ["table1", "--download"], catch_exceptions=False)
    assert result.stdout == "cpu\n" and f"{tmp_path / 'loa-tf' / TASK}: t1" in result.stderr
