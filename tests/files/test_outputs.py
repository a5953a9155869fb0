"""Nothing is lost: no input, no old file on a full disk, and nothing that a living run is writing."""

import errno
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from loa_tf._support import files
from loa_tf._support.errors import InputError
from loa_tf._support.files import atomic_path, check_output, write_text
from loa_tf.files import check_apart, check_writable, read_image, write_image
from loa_tf.files.outputs import WRITTEN
from loa_tf.files.registry import scan_files
from tests.scans import head

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs links, locks and limits")
NOISE = np.random.default_rng(0).random((2, 64, 128), np.float32).view(np.complex64)
WRITER = """
import pathlib, sys
from loa_tf._support.files import atomic_path
with atomic_path(sys.argv[1]) as scratch:
    scratch.write_text("theirs")
    print(flush=True)
    input()
"""


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@contextmanager
def room_for(size):
    """The system cuts every file short at `size` bytes, as a disk that fills does."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@posix
@pytest.mark.parametrize("suffix", WRITTEN)
def test_a_full_disk_is_named_and_keeps_the_old_file(tmp_path, suffix):
    path = tmp_path / f"image{suffix}"
    write_image(path, NOISE)
    whole = max(len(content or "") for content in contents(tmp_path).values())
    write_image(path, head(), overwrite=True)
    before = contents(tmp_path)
    for size in (
        0,
        100,
        whole // 2,
        whole - 40,
    ):  # the last bytes wait in a buffer, whose failure is easily lost
        with pytest.raises(OSError, match="the disk .* the old file is kept") as caught, room_for(size):
            write_image(path, NOISE, overwrite=True)
        assert Path(caught.value.filename).stem == path.stem
        assert contents(tmp_path) == before


def test_a_pair_is_replaced_only_when_both_files_are_whole(tmp_path, monkeypatch):
    write_image(tmp_path / "image.cfl", head())
    before, fsync = contents(tmp_path), os.fsync

    def refuse_the_header(descriptor):
        if os.fstat(descriptor).st_size < 200:
            raise OSError(errno.EDQUOT, "Disk quota exceeded")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", refuse_the_header)
    with pytest.raises(OSError, match="quota"):
        write_image(tmp_path / "image.cfl", NOISE, overwrite=True)
    assert contents(tmp_path) == before


@posix
@pytest.mark.parametrize("name", ["image.npy", "image.cfl", "image.dcm"])
def test_what_cannot_be_written_is_found_without_writing_it(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "dangling").symlink_to("nowhere")
    (tmp_path / "locked").mkdir(0o555)
    folders = ["file", "file/deeper", "dangling", "x" * 300, *["locked/new"] * (os.geteuid() != 0)]
    for folder in [*folders, *["/proc/new"] * (sys.platform == "linux")]:
        with pytest.raises(InputError, match=f"{name} cannot be written"):
            check_writable(tmp_path / folder / name)
    check_writable(tmp_path / "new" / "deeper" / name)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["dangling", "file", "locked"]


@posix
def test_a_pipe_or_a_dangling_link_is_not_replaced_unasked(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "link").symlink_to("nowhere")
    with pytest.raises(InputError, match="a device or a pipe"):
        check_output(tmp_path / "pipe", overwrite=True)
    with pytest.raises(InputError, match="exists already"):
        check_output(tmp_path / "link")


@posix
def test_leftovers_are_cleared_once_their_writer_is_dead(tmp_path):
    (tmp_path / ".partial-results").mkdir()  # the user's own
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    living, killed = (subprocess.Popen([sys.executable, "-c", WRITER, tmp_path / n], **pipes) for n in "ab")
    with living, killed:
        assert living.stdout.readline() and killed.stdout.readline()
        killed.kill()
        killed.wait()
        assert len(list(tmp_path.iterdir())) == 3
        with atomic_path(tmp_path / "c") as scratch:
            scratch.touch()
            write_text(tmp_path / "d", "ours")
        assert len(list(tmp_path.glob(".partial-*"))) == 2
        living.communicate(b"\n")
    assert sorted(path.name for path in tmp_path.iterdir()) == [".partial-results", "a", "c", "d"]
    assert (tmp_path / "a").read_text() == "theirs"


def test_without_locks_only_old_leftovers_are_cleared(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_lock", lambda *_: None)
    for name in (".partial-recent00", ".partial-ancient0"):
        (tmp_path / name).mkdir()
    os.utime(tmp_path / ".partial-ancient0", (0, 0))
    write_text(tmp_path / "a", "ours")
    assert sorted(path.name for path in tmp_path.iterdir()) == [".partial-recent00", "a"]


@posix
def test_a_series_that_a_killed_run_had_moved_aside_comes_back(tmp_path):
    write_image(tmp_path / ".partial-abcdefgh" / files.REPLACED / "image.dcm", head())
    with pytest.raises(InputError, match="exists already"):
        check_writable(tmp_path / "image.dcm")
    assert [path.name for path in tmp_path.iterdir()] == ["image.dcm"]
    assert read_image(tmp_path / "image.dcm").data.shape == head().shape


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = "k.cfl k.hdr K2.CFL K2.HDR pair.hdr pair.img a.npy raw.data raw.list scan.dat scan.seq"
    for name in [*names.split(), "in.dcm/1.dcm", "run/checkpoints/last.npz"]:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()
    Path("soft.npy").symlink_to("a.npy")
    Path("here").symlink_to(".")
    os.link("a.npy", "hard.npy")
    os.link("k.hdr", "other.hdr")


@posix
@pytest.mark.parametrize(
    "pair",
    [
        *("k k.cfl", "k k.hdr", "k.hdr k.cfl", "k.cfl k.hdr", "k other.cfl", "K2.CFL K2.HDR"),
        *("pair.img pair.cfl", "raw.data raw.list", "scan.dat scan.seq"),
        *("a.npy ./in.dcm/../a.npy", "a.npy new/../a.npy", "a.npy here/a.npy"),
        *("a.npy hard.npy", "a.npy soft.npy", "soft.npy a.npy"),
        *("in.dcm in.dcm/", "in.dcm in.dcm/1.dcm", "in.dcm/1.dcm in.dcm", "run/checkpoints/last.npz run"),
    ],
)
def test_no_output_replaces_an_input(inputs, pair):
    source, output = pair.split()
    with pytest.raises(InputError, match=f"would replace the input {source}"):
        check_apart([None, "radial:20", source], [None, output])


@posix
def test_outputs_beside_inputs_and_each_other(inputs):
    check_apart(["k", "a.npy", "in.dcm", "", head()], ["k.npy", "a.cfl", "in.dcm/a.nii", "run", "pair.cfl"])
    for outputs in (["b.cfl", "b.hdr"], ["b.npy", "here/b.npy"], ["b.dcm", "b.dcm"]):
        with pytest.raises(InputError, match="must be different files"):
            check_apart([], outputs)


@posix
def test_a_scan_that_cannot_be_opened_is_still_one_of_its_folder(tmp_path):
    write_image(tmp_path / "a.cfl", head())
    for name in ("b.h5", "c.dat", "d.txt", ".e.h5"):
        (tmp_path / name).symlink_to("nowhere")
    (tmp_path / "loop.npy").symlink_to("loop.npy")
    assert [path.name for path in scan_files(tmp_path)] == ["a.cfl", "b.h5", "c.dat", "loop.npy"]
