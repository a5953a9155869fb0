"""Each public function and command on a small and a large input, beside `reconstruct` of 8 coils."""

import json
import sys
from collections.abc import Iterator
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
from skimage.transform import resize

import loa_tf
from benchmarks.measure import run_command
from benchmarks.times.table import Row, Work, rows
from loa_tf.files import Scan, write_kspace
from loa_tf.operators import Coils, Fourier, Sampling

SIDES, MASK = (144, 512), "uniform:3"
SHORT = {"training": {"stairs": [1], "rounds": [4]}, "network": {"phases": 1}}
SEEDS = count()
LOA_TF = str(Path(sys.executable).with_name("loa-tf"))


def on_disk(folder: Path, image: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The truth, the k-space and the mask, which are also written to the folder."""
    truth, mask = resize(image / image.max(), (side, side))[None], loa_tf.draw_mask(MASK, (side, side))
    full = loa_tf.simulate(truth, np.ones(mask.shape), coils=8, phase=True, noise=0.01)
    (folder / "scans").mkdir(exist_ok=True)
    write_kspace(folder / "full.npz", Scan(full), overwrite=True)
    write_kspace(folder / "scans/scan.npz", Scan(full * mask, mask), overwrite=True)
    noisy = truth + np.random.default_rng(0).normal(0, 0.03, truth.shape)
    loa_tf.write_image(folder / "noisy.nii", noisy, overwrite=True)
    return truth, full * mask, mask


def _uncached(spec: str, shape: tuple[int, ...]) -> None:
    loa_tf.draw_mask(spec, shape, next(SEEDS))


def functions(folder: Path, image: np.ndarray, rounds: int, sides: tuple[int, ...] = SIDES) -> Iterator[Row]:
    """Warm, so without imports."""
    scan, noisy, out = (folder / name for name in ("scans/scan.npz", "noisy.nii", "out.nii"))
    for side in sides:
        truth, kspace, mask = on_disk(folder, image, side)
        operator = Sampling(mask) @ Fourier() @ Coils(loa_tf.coil_maps(kspace)[0, 0])
        own: dict[str, Work] = {
            "reconstruct, error_map": partial(loa_tf.reconstruct, kspace, error_map=True),
            "reconstruct, grappa": partial(loa_tf.reconstruct, kspace, method="grappa"),
            "reconstruct, t1": partial(loa_tf.reconstruct, kspace, model="t1"),
            "draw_mask, poisson": partial(_uncached, "poisson:20", mask.shape),
            "draw_mask, radial": partial(_uncached, "radial:20", mask.shape),
        }
        calls: dict[str, tuple] = {
            "solve": (operator, kspace[0]),
            "denoise": (loa_tf.read_image(noisy).data,),
            "coil_maps": (kspace,),
            "simulate": (truth, mask),
            "draw_trajectory": (f"spokes:{side}", mask.shape),
            "beating_phantom": (mask.shape,),
            "score": (truth + 0.01, truth),
            "score_file": (noisy, folder / "full.npz"),
            "inspect": (scan,),
            "read_kspace": (scan,),
            "read_image": (noisy,),
            "load_prior": (),
        }
        writes: dict[str, tuple] = {
            "write_image": (out, truth),
            "denoise_file": (noisy, out),
            "reconstruct_file": (scan, out),
            "reconstruct_folder": (scan.parent, folder / "images"),
            "study": (folder / "full.npz", [MASK], folder / "study"),
        }
        own |= {name: partial(getattr(loa_tf, name), *given) for name, given in calls.items()}
        own |= {
            name: partial(getattr(loa_tf, name), *given, overwrite=True) for name, given in writes.items()
        }
        for work in own.values() if side == sides[0] else ():
            work()
        yield from rows(f"{side}×{side}", own, ("reconstruct", partial(loa_tf.reconstruct, kspace)), rounds)


def commands(folder: Path, image: np.ndarray, rounds: int, sides: tuple[int, ...] = SIDES) -> Iterator[Row]:
    """The last four also stand for `load_model`, `save_model` and the functions of their own names."""

    def command(line: str) -> Work:
        words = [word.replace("@", f"{folder}/") for word in line.split()]
        return partial(run_command, [LOA_TF, *words, *["--force"] * ("-o" in words)])

    for side in sides:
        on_disk(folder, image, side)
        (folder / "short.json").write_text(json.dumps(SHORT | {"data": {"crop": [side // 4] * 2}}))
        lines = (
            "denoise @noisy.nii -o @out.nii",
            f"study @full.npz --mask {MASK} -o @study",
            "score @noisy.nii --reference @full.npz",
            "inspect @scans/scan.npz",
            f"simulate @noisy.nii --mask {MASK} --coils 8 -o @out.npz",
            f"mask poisson:20 --shape {side}x{side} -o @out.npy",
            "info general",
            "train --config @short.json -o @run",
            "evaluate --model @run",
            "adapt --model general --kspace @scans/scan.npz -o @new.keras",
        )
        own = {f"loa-tf {line.split()[0]}": command(line) for line in lines}
        peer = "loa-tf reconstruct", command("reconstruct @scans/scan.npz -o @out.nii")
        yield from rows(f"{side}×{side}", own, peer, rounds)
