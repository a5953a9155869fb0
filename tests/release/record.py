"""Records what a release does, for the tests beside this file to hold later versions to.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/release/record.py tests/old_files/VERSION

It uses the module paths of 0.1.0. A recording is never made again: a new release adds a folder.
"""

import inspect
import json
import os
import sys
from contextlib import suppress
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
GENERAL_CASES = {  # a scan's name first, and the options
    **{name: {} for name in ("clean", "noisy", "coils", "folded", "spokes", "coils, maps")},
    **{f"coils, {method}": {"method": method} for method in ("zero-filled", "sense", "tv")},
    "noisy, adapt": {"adapt": True},
    "noisy, options": {"weight": 0.5, "phases": 30, "keep_samples": False},
    "coils, fewer": {"virtual_coils": 3},
    "volume, 3-D": {"three_d": True},
}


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


def record_interface():
    from loa_tf.config_file import to_dict
    from loa_tf.profiles import PROFILES, profile

    import reproduce.cli
    from loa_tf.cli import main

    root = Path(loa_tf.__file__).parents[1]
    files = [
        path.relative_to(root) for name in ("loa_tf", "reproduce") for path in root.glob(f"{name}/**/*.py")
    ]
    functions = [name for name in loa_tf.__all__ if inspect.isfunction(getattr(loa_tf, name))]
    return {
        "functions": {
            name: [
                [p.name, p.kind.name] for p in inspect.signature(getattr(loa_tf, name)).parameters.values()
            ]
            for name in functions
        },
        "loa-tf": describe_command(main),
        "reproduce": describe_command(reproduce.cli.main),
        "modules": sorted(".".join(path.with_suffix("").parts) for path in files if path.stem[0] != "_"),
        "profiles": {
            f"{name} {method}": to_dict(profile(name, method))
            for name in PROFILES
            for method in ("meta", "conventional", "multitask")
            if name != "general" or method == "multitask"
        },
    }


def record_images():
    from loa_tf.physics.acquisition import acquire, coil_maps
    from loa_tf.physics.fourier import fft2c

    plain = head((40, 45))[0].astype(np.float32)
    coils = acquire(head((44, 40)), lines((44, 40)), phase=True, noise=2.0, coils=4)
    texture = 1 + 0.8 * np.sin(np.arange(64)[:, None] / 2 + np.arange(80) / 3)
    wide = texture * head((64, 80), size=0.93) * coil_maps((64, 80), 8, np.random.default_rng(0))
    folded = wide[..., 10:70].copy()
    folded[..., :10] += wide[..., 70:]
    folded[..., -10:] += wide[..., :10]
    arrays = {
        "plain": plain,
        "maps": coils.maps[0],
        "kspace-clean": loa_tf.simulate(plain, "radial:30"),
        "kspace-noisy": loa_tf.simulate(plain, "poisson:30", phase=True, noise=0.01, seed=1),
        "kspace-coils": coils.kspace,
        "kspace-folded": (fft2c(folded) * lines((64, 60)))[None].astype(np.complex64),
        **{f"mask-{spec}": loa_tf.draw_mask(spec, (40, 45), 3) for spec in MASKS},
    }
    cases = [
        ("t1", "clean", False),
        ("t2", "clean", False),
        ("t1", "coils", True),
        ("scanner", "coils", True),
    ]
    cases += [("scanner", scan, False) for scan in ("clean", "noisy", "coils", "folded")]
    for model, scan, given in cases:
        result = loa_tf.reconstruct(arrays[f"kspace-{scan}"], None, model, arrays["maps"] if given else None)
        assert ("second set" in result.notes[0]) == (scan == "folded"), scan
        name = f"{model}-{scan}" + "-maps" * given
        arrays |= {f"image-{name}": result.image, f"weights-{name}": result.weights}
        arrays[f"energy-{name}"] = result.trace.energy
    np.savez_compressed("images.npz", **arrays)
    return arrays


def record_runs(kspace):
    from loa_tf.training import run

    Path("scans").mkdir()
    for patient in range(8):
        np.save(f"scans/p{patient}_t1.npy", head((32, 32), 2, seed=patient))
    finished = loa_tf.train("scans", config=SETTINGS, output="finished")
    usual = run.Stairs.on_train_batch_end

    def stop_in_round_5(self, batch, logs):
        if logs["round"] == 5:
            raise InterruptedError
        usual(self, batch, logs)

    with (
        patch.object(run, "CHECKPOINT_SECONDS", 0),
        patch.object(run.Stairs, "on_train_batch_end", stop_in_round_5),
        suppress(InterruptedError),
    ):
        loa_tf.train("scans", config=SETTINGS, output="stopped")
    adapted = loa_tf.adapt_to_scan(loa_tf.adapt(finished.model, "radial:35", "scans"), kspace)
    loa_tf.save_model(adapted, "adapted.keras")
    return {
        "finished": finished.report.records(),
        "adapted.keras": loa_tf.evaluate(adapted, ["radial:35", "poisson:30"], "scans").records(),
        "task_weights": {
            task.name: float(w) for task, w in zip(adapted.tasks, adapted.task_weights, strict=True)
        },
    }


def record_general(arrays):
    """What 0.2.0 added: its default model, the classical methods, trajectories, volumes and fine-tuning."""
    spokes = loa_tf.draw_trajectory("spokes:24", (40, 40))
    scans = {name: arrays[f"kspace-{name}"] for name in ("clean", "noisy", "coils", "folded")}
    scans["spokes"] = loa_tf.simulate(head((40, 40))[0], trajectory=spokes, coils=4, noise=0.01)
    scans["volume"] = loa_tf.simulate(head((32, 32), 8), "poisson:40", noise=0.01)
    found = {f"kspace-{name}": kspace for name, kspace in scans.items()}
    for case in GENERAL_CASES:
        result = reconstruct_case(case, found | arrays)
        found |= {f"image-{case}": result.image, f"weights-{case}": result.weights}
    np.savez_compressed("general.npz", **found)

    tuned = loa_tf.train("scans", start="general", config=FINE_TUNING, output="fine-tuned")
    adapted = loa_tf.adapt_to_scan(tuned.model, scans["noisy"])
    loa_tf.save_model(adapted, "general-adapted.keras")
    return {"fine-tuned": tuned.report.records(), "general weights": adapted.task_weights.tolist()}


def reconstruct_case(case, arrays, **more):
    options = {"maps": arrays["maps"]} if case == "coils, maps" else GENERAL_CASES[case]
    if case == "spokes":
        options = {"trajectory": loa_tf.draw_trajectory("spokes:24", (40, 40)), "shape": (40, 40)}
    return loa_tf.reconstruct(arrays[f"kspace-{case.split(',')[0]}"], **options, **more)


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    os.chdir(sys.argv[1])
    Path("interface.json").write_text(json.dumps(record_interface()) + "\n")
    images = record_images()
    scores = record_runs(images["kspace-noisy"])
    if loa_tf.__version__ != "0.1.0":
        scores |= record_general(images)
    for path in [*Path().glob("*/*.png"), *Path().glob("*/.lock")]:
        path.unlink()
    Path("scores.json").write_text(json.dumps(scores, indent=1) + "\n")
