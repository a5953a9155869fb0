"""Folders and studies on an executor give what one process gives, whatever becomes of its workers."""

import os
import socket
import warnings
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import loa_tf
from loa_tf._support.jobs import cluster
from loa_tf.api import studies
from loa_tf.models.files import open_model
from tests.scans import full_scan, head, lines, run

SHAPE = (40, 32)


@pytest.fixture(autouse=True)
def scans(tmp_path, monkeypatch):
    """Two scans, an image that draws a warning, a broken file, and a mask. Every path is relative."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(studies, "write_study", lambda *_: None)
    Path("scans").mkdir()
    for seed, name in enumerate("ab"):
        np.save(f"scans/{name}", full_scan(SHAPE, 1, 2, noise=0.01, rng=np.random.default_rng(seed)).kspace)
    np.save("scans/c", head(SHAPE, 1)[0] + 0.01j)
    Path("scans/d.npz").write_text("broken")
    np.save("lines", lines(SHAPE))


def contents(folder):
    return {path.name: np.load(path).tobytes() for path in Path(folder).iterdir()}


def test_a_folder_on_a_cluster_gives_the_images_and_the_words_of_one_process(scheduler):
    words = ["reconstruct", "scans", "--mask", "lines.npy", "-o"]
    alone, shared = run(*words, "alone", code=2), run(*words, "shared", "--scheduler", scheduler, code=2)
    assert contents("shared") == contents("alone") and len(contents("alone")) == 3
    for printed in (alone, shared):
        assert "c.npy looks like an image" in printed and "d.npz: it cannot be read" in printed
    Path("shared/b.npy").unlink()
    assert "Skipped 2" in run(*words, "shared", "--scheduler", scheduler, code=2)
    assert contents("shared") == contents("alone")


def test_a_study_on_a_cluster_gives_the_rows_of_one_process_and_goes_on_from_its_work(scheduler):
    def study(output, executor=None):
        with pytest.warns(UserWarning, match="left out d.npz: it cannot be read"):
            result = loa_tf.study(
                "scans", ["lines.npy", "radial:50"], output, methods="tv", executor=executor
            )
        return [row._replace(seconds=0) for row in result.rows], result.reused

    rows, _ = study("alone")
    with cluster(scheduler) as executor:
        assert study("shared", executor) == (rows, 0) and len(rows) == 6
        assert study("alone", executor) == study("shared") == (rows, 6)


def test_a_scan_that_kills_its_worker_costs_no_other(scheduler):
    np.save("scans/a", full_scan((24, 24), 1, 1).kspace)
    model = open_model("t1")

    def deadly(x, epsilon):
        return os._exit(9) if x.shape[-1] == 24 else model.prior(x, epsilon)

    with cluster(scheduler) as executor, warnings.catch_warnings(action="ignore"):
        batch = loa_tf.reconstruct_folder(
            "scans", "out", mask="radial:50", model=replace(model, prior=deadly), executor=executor
        )
    assert batch.written == [Path("out/b.npy"), Path("out/c.npy")]
    assert "its worker was lost" in batch.failed[Path("scans/a.npy")]


def test_threads_keep_each_scans_warnings_apart():
    with ThreadPoolExecutor(4) as executor, pytest.warns(UserWarning) as caught:
        loa_tf.reconstruct_folder("scans", "out", method="zero-filled", executor=executor)
    assert [str(each.message).count("c.npy looks like an image") for each in caught] == [1]
    assert "a.npy" not in str(caught[0].message)


def test_a_broken_executor_leaves_every_scan_out_with_the_cause():
    class Broken(Executor):
        def submit(self, *_):
            raise BrokenExecutor("it is gone")

    with pytest.raises(loa_tf.InputError, match=r"b.npy: its worker was lost.*it is gone"):
        loa_tf.study("scans", "radial:50", "out", executor=Broken())


def test_a_scheduler_that_cannot_be_used_is_refused(scheduler):
    import dask

    assert "--scheduler is empty" in run("reconstruct", "scans", "-o", "x", "--scheduler", " ", code=2)
    assert "a folder" in run("reconstruct", "scans/a.npy", "-o", "x.npy", "--scheduler", scheduler, code=2)
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        assert "no Dask scheduler" in run("reconstruct", "scans", "-o", "x", "--scheduler", address, code=2)


def test_connecting_opens_no_port(scheduler):
    import psutil

    def listening():
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        return {c.laddr for each in processes for c in each.net_connections() if c.status == "LISTEN"}

    before = listening()
    with cluster(scheduler):
        assert listening() == before and {address.ip for address in before} == {"127.0.0.1"}
