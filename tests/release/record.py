"""Records what a release does, for the tests beside this file to hold later versions to.

    PYTHON_WITH_THE_RELEASE tests/release/record.py tests/old_files/VERSION

A recording is never made again. A new release adds a folder, and the one before keeps only what users store:
its models and its runs.
"""

import inspect
import json
import os
import sys
import tempfile
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from unittest.mock import patch

import numpy as np

import loa_tf

SETTINGS = {
    "masks": ["radial:20", "cartesian:40"],
    "data": {"crop": [32, 32], "slices": 2, "patients": [3, 3, 2]},
    "network": {"phases": 2},
    "training": {"stairs": [1, 2], "rounds": [3, 3], "batch": 4},
    "adaptation": {"slices": 4, "epochs": 2},
}
MASKS = ("radial:20", "cartesian:30", "poisson:30")
FINE_TUNING = {
    "masks": ["cartesian:40"],
    "data": SETTINGS["data"],
    "training": {"stairs": [20], "rounds": [3], "batch": 2},
}
FROM_SCRATCH = FINE_TUNING | {"training": {"stairs": [3], "rounds": [6], "batch": 1}}
# Each case is a scan's name, and the options. These give the same pixels for ever.
EXACT = {
    **{model: ("clean", {"model": model}) for model in ("t1", "t2", "t1-adaptable", "t2-adaptable")},
    "t1, maps": ("coils", {"model": "t1", "maps": "maps"}),
    "zero-filled": ("noisy", {"method": "zero-filled"}),
}
# And these may get better.
SCORED = {
    **{scan: (scan, {}) for scan in ("clean", "noisy", "coils", "folded")},
    **{method: ("coils", {"method": method}) for method in ("zero-filled", "sense", "tv")},
    "maps": ("coils", {"maps": "maps"}),
    "spokes": ("spokes", {"trajectory": "trajectory", "shape": (40, 40)}),
    "adapt": ("noisy", {"adapt": True}),
    "options": ("noisy", {"weight": 0.5, "phases": 30, "keep_samples": False}),
    "fewer coils": ("coils", {"virtual_coils": 3}),
    "3-D": ("volume", {"three_d": True}),
    "t1": ("coils", {"model": "t1"}),
}
STORED = ("general.keras", "general-0.2.keras", "scanner.keras")  # users' copies of shipped models
STORED_SCANS = ("clean", "noisy", "coils", "folded")


def head(shape, slices=1, size=0.8, seed=0):
    """Textured ellipses, in whole numbers so that every CPU reads the same slices."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) / size for n in shape), indexing="ij")
    spots = np.random.default_rng(seed).uniform(-0.5, 0.5, (slices, 2))
    images = [120 + 90 * (np.hypot(x - a, 1.5 * y - b) < 0.3) + 40 * np.sin(9 * x + 7 * y) for a, b in spots]
    return (np.stack(images) * (np.hypot(x, y) < 1)).astype(np.uint8)


def lines(shape):
    """Every other column, and the 21 central ones."""
    offset = np.arange(shape[1]) - shape[1] // 2
    return np.tile((offset % 2 == 0) | (abs(offset) <= 10), (shape[0], 1))


def describe_command(command):
    """Each command's arguments, and its options with their choices."""
    found = {command.name: {}}
    for parameter in command.params:
        names = [*parameter.opts, *parameter.secondary_opts]
        key = "arguments" if parameter.param_type_name == "argument" else None
        for name in names:
            about = {"choices": list(getattr(parameter.type, "choices", ()))}
            about["flag"] = getattr(parameter, "is_flag", False)
            found[command.name][key or name] = about
    for child in getattr(command, "commands", {}).values():
        found |= describe_command(child)
    return found


def describe_results(folder):
    """The kind of each attribute that the manual shows, of what the functions without TensorFlow return."""
    image, spokes = head((32, 36), 2), loa_tf.draw_trajectory("spokes:24", (32, 32))
    kspace = loa_tf.simulate(image, "cartesian:60", coils=4, noise=0.01)
    scan, radial, full = folder / "scans/scan.npy", folder / "radial.npz", folder / "full.npy"
    scan.parent.mkdir()
    np.save(scan, kspace)
    np.save(full, loa_tf.simulate(image, "cartesian:100", coils=4, noise=0.01))
    np.savez(radial, kspace=loa_tf.simulate(image[..., :32], trajectory=spokes, coils=4), trajectory=spokes)
    loa_tf.write_image(folder / "image.nii", image)
    trace = " ".join(f"trace.{name}" for name in ("energy", "gradient_norm", "epsilon", "residual", "branch"))
    found = {
        "read_kspace": (loa_tf.read_kspace(scan), "kspace mask notes trajectory shape geometry.affine"),
        "read_kspace, radial": (loa_tf.read_kspace(radial, shape=(32, 32)), "kspace trajectory shape"),
        "read_image": (loa_tf.read_image(folder / "image.nii"), "data geometry.affine"),
        "reconstruct": (
            loa_tf.reconstruct(loa_tf.read_kspace(scan), phases=3, return_maps=True, error_map=True),
            f"image weights notes maps error_map expected_psnr made_by {trace}",
        ),
        "reconstruct, series": (loa_tf.reconstruct(np.stack([kspace[:1]] * 3), phases=3), "image weights"),
        "reconstruct_folder": (
            loa_tf.reconstruct_folder(scan.parent, folder / "images", method="zero-filled"),
            "written skipped failed notes",
        ),
        "solve": (loa_tf.solve(loa_tf.operators.Fourier(), kspace[0, 0], phases=3), f"image {trace}"),
        "score": (loa_tf.score(image + 1.0, image), "psnr ssim nmse summary"),
        "score_file": (loa_tf.score_file(folder / "images/scan.npy", full), "psnr ssim nmse places notes"),
        "study": (
            loa_tf.study([full], ["cartesian:60"], folder / "study", methods=["zero-filled"]),
            "rows summaries left_out",
        ),
    }
    kinds = {
        f"{call}: {name}": kind_of(attrgetter(name)(result))
        for call, (result, names) in found.items()
        for name in names.split()
    }
    return kinds | {f"inspect: {key}": "a key" for key in loa_tf.inspect(scan)}


def kind_of(value):
    """As much as a program may rely on."""
    if isinstance(value, np.ndarray):
        return f"{value.ndim} axes of {value.dtype.kind}"
    kinds = {"nothing": type(None), "text": str, "mapping": dict, "sequence": list | tuple}
    return next((name for name, kind in kinds.items() if isinstance(value, kind)), "object")


def describe_settings(name):
    from loa_tf.settings.fields import walk
    from loa_tf.settings.profiles import profile

    return json.loads(json.dumps({setting.key: setting.value for setting in walk(profile(name))}))


def record_interface():
    import reproduce.cli
    from loa_tf.cli import main
    from loa_tf.settings.profiles import PROFILES

    public = {name: getattr(loa_tf, name) for name in loa_tf.__all__}
    public |= {f"operators.{name}": getattr(loa_tf.operators, name) for name in loa_tf.operators.__all__}
    with tempfile.TemporaryDirectory() as folder:
        results = describe_results(Path(folder))
    return {
        "functions": {
            name: [[p.name, p.kind.name] for p in inspect.signature(function).parameters.values()]
            for name, function in public.items()
            if name not in ("InputError", "operators")
        },
        "results": results,
        "loa-tf": describe_command(main),
        "reproduce": describe_command(reproduce.cli.main),
        "profiles": {name: describe_settings(name) for name in PROFILES},
    }


def reconstruct_case(arrays, scan, options):
    given = {name: arrays[name] for name in ("maps", "trajectory") if name in options}
    return loa_tf.reconstruct(arrays[f"kspace-{scan}"], **options | given)


def score_case(arrays, scan, options):
    """The mean PSNR of the magnitudes."""
    truth = arrays[f"truth-{scan}"]
    image = np.abs(reconstruct_case(arrays, scan, options).image).reshape(truth.shape)
    return float(loa_tf.score(image, truth).psnr.mean())


def record_images():
    from loa_tf.physics.acquisition import acquire, coil_maps
    from loa_tf.physics.fourier import fft2c

    plain, spokes = head((40, 45))[0].astype(np.float32), loa_tf.draw_trajectory("spokes:24", (40, 40))
    coils = acquire(head((44, 40)), lines((44, 40)), phase=True, noise=2.0, coils=4)
    texture = 1 + 0.8 * np.sin(np.arange(64)[:, None] / 2 + np.arange(80) / 3)
    wide = texture * head((64, 80), size=0.93) * coil_maps((64, 80), 8, np.random.default_rng(0))
    folded = wide[..., 10:70].copy()
    folded[..., :10] += wide[..., 70:]
    folded[..., -10:] += wide[..., :10]
    scans = {
        "clean": (plain, loa_tf.simulate(plain, "radial:30")),
        "noisy": (plain, loa_tf.simulate(plain, "poisson:30", phase=True, noise=0.01, seed=1)),
        "coils": (head((44, 40)), coils.kspace),
        "folded": (np.linalg.norm(folded, axis=0), (fft2c(folded) * lines((64, 60)))[None]),
        "spokes": (x := head((40, 40))[0], loa_tf.simulate(x, trajectory=spokes, coils=4, noise=0.01)),
        "volume": (x := head((32, 32), 8), loa_tf.simulate(x, "poisson:40", noise=0.01)),
    }
    arrays = {"maps": coils.maps[0], "trajectory": spokes}
    arrays |= {f"mask-{spec}": loa_tf.draw_mask(spec, (40, 45), 3) for spec in MASKS}
    for name, (truth, kspace) in scans.items():
        arrays |= {f"truth-{name}": truth.astype(np.float32), f"kspace-{name}": kspace.astype(np.complex64)}
    for name, case in EXACT.items():
        result = reconstruct_case(arrays, *case)
        arrays |= {f"image-{name}": result.image, f"weights-{name}": result.weights}
        arrays[f"energy-{name}"] = result.trace.energy
    np.savez_compressed("images.npz", **arrays)
    shipped = Path(loa_tf.__file__).parent / "models"
    psnr = {name: score_case(arrays, *case) for name, case in SCORED.items()}
    for model in STORED:
        psnr |= {f"{model}, {s}": score_case(arrays, s, {"model": shipped / model}) for s in STORED_SCANS}
    return arrays, psnr


def stop_in_round_5(**arguments):
    from loa_tf.training import run

    usual = run.Stairs.on_train_batch_end

    def stop(self, batch, logs):
        if logs["round"] == 5:
            raise InterruptedError
        usual(self, batch, logs)

    with (
        patch.object(run, "CHECKPOINT_SECONDS", 0),
        patch.object(run.Stairs, "on_train_batch_end", stop),
        suppress(InterruptedError),
    ):
        loa_tf.train("scans", **arguments)


def record_runs(arrays):
    Path("scans").mkdir()
    for patient in range(8):
        np.save(f"scans/p{patient}_t1.npy", head((32, 32), 2, seed=patient))
    finished = loa_tf.train("scans", config=SETTINGS, output="finished")
    stop_in_round_5(config=SETTINGS, output="stopped")
    adapted = loa_tf.adapt_to_scan(loa_tf.adapt(finished.model, "radial:35", "scans"), arrays["kspace-noisy"])
    loa_tf.save_model(adapted, "adapted.keras")

    adaptable = loa_tf.train("scans", profile="adaptable", config=SETTINGS, output="adaptable")
    loa_tf.save_model(loa_tf.adapt(adaptable.model, "radial:35", "scans"), "adaptable-adapted.keras")

    tuned = loa_tf.train("scans", start="general", config=FINE_TUNING, output="fine-tuned")
    general = loa_tf.adapt_to_scan(tuned.model, arrays["kspace-noisy"])
    loa_tf.save_model(general, "general-adapted.keras")
    stop_in_round_5(profile="general-0.2", config=FROM_SCRATCH, output="stopped-general")
    reached = loa_tf.train("scans", profile="general-0.2", config=FROM_SCRATCH, output=tempfile.mkdtemp())

    masks = ["radial:35", "poisson:30"]
    return {
        "finished": finished.report.records(),
        "adaptable": adaptable.report.records(),
        "fine-tuned": tuned.report.records(),
        "stopped-general": reached.report.records(),
        **{
            name: loa_tf.evaluate(name, masks, "scans").records()
            for name in ("adapted.keras", "adaptable-adapted.keras")
        },
        "task_weights": {
            task.name: float(w) for task, w in zip(adapted.tasks, adapted.task_weights, strict=True)
        },
        "general weights": general.task_weights.tolist(),
    }


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    os.chdir(sys.argv[1])
    Path("interface.json").write_text(json.dumps(record_interface()) + "\n")
    arrays, psnr = record_images()
    scores = record_runs(arrays) | {"psnr": psnr}
    for path in [*Path().glob("*/*.png"), *Path().glob("*/.lock")]:
        path.unlink()
    Path("scores.json").write_text(json.dumps(scores, indent=1) + "\n")
