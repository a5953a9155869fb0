"""The models inside the package, on generated heads that none of them was trained on."""

import numpy as np
import pytest

import loa_tf
from loa_tf.api.simulation import simulate
from loa_tf.datasets.phantoms import phantom
from loa_tf.models.files import shipped_models
from loa_tf.network.storage import load_model
from loa_tf.physics.fourier import ifft2c
from loa_tf.physics.masks import draw_mask
from loa_tf.recon.reconstruction import reconstruct
from loa_tf.reporting.metrics import psnr
from loa_tf.settings.profiles import profile
from tests.release import OLD_FILES

SHAPE = (96, 112)


@pytest.mark.parametrize(
    ("name", "scanner"),
    [
        ("general", {}),
        ("general", {"phase": True, "noise": 0.01}),
        ("general", {"phase": True, "noise": 0.01, "coils": 4}),
        ("t1", {}),
        ("t2", {}),
        ("t1-adaptable", {}),
        ("t2-adaptable", {}),
    ],
)
def test_it_is_well_above_zero_filling_and_its_energy_falls(name, scanner):
    truth, mask = phantom(SHAPE, 1, "t2", 0), draw_mask("radial:30", SHAPE)
    kspace = simulate(truth, mask, **scanner).reshape(1, -1, *SHAPE)
    result = reconstruct(kspace, mask, name)
    assert psnr(result.image, truth) > psnr(np.linalg.norm(ifft2c(kspace), axis=1), truth) + 3
    assert np.all(np.diff(result.trace.energy) <= 0)


def test_each_has_the_network_of_its_profile_and_kept_its_test_patients_unseen():
    profiles = {
        "general": "general",
        "t1": "cpu",
        "t2": "cpu",
        "t1-adaptable": "adaptable",
        "t2-adaptable": "adaptable",
    }
    assert set(shipped_models()) == set(profiles)
    for name, settings in profiles.items():
        model = load_model(name)
        patients = model.card["patients"]
        if name.startswith("general"):
            assert model.config == profile(settings).ridges
        else:
            assert model.config == profile(settings).network and model.phases == model.config.phases
        assert patients["test"] and not {*patients["test"]} & {*patients["train"], *patients["validation"]}


@pytest.mark.slow
def test_an_adaptable_model_learns_a_new_family_from_few_slices_and_stays_small():
    small = {"data": {"crop": [64, 64], "patients": [1, 3, 2], "slices": 2}, "adaptation": {"epochs": 12}}
    model = loa_tf.load_model("t2-adaptable")
    adapted = loa_tf.adapt(model, "cartesian:30", config=small, progress=False)
    before, after = (
        loa_tf.evaluate(each, "cartesian:30", config=small).evaluations[0].scores.psnr.mean()
        for each in (model, adapted)
    )
    assert after > before + 0.5
    assert (model.count_params(), adapted.count_params()) == (1056, 1728)


@pytest.mark.slow
def test_a_weight_fitted_on_one_coil_keeps_the_learned_steps():
    truth, mask = phantom(SHAPE, 2, "t2", 0), draw_mask("poisson:25", SHAPE)
    kspace = simulate(truth, mask, phase=True, noise=0.03)
    assert reconstruct(kspace, mask, OLD_FILES / "scanner.keras", weight=0.85).trace.safeguard_rate > 0.5
    assert reconstruct(kspace, mask, OLD_FILES / "scanner.keras", adapt=True).trace.safeguard_rate <= 0.25
