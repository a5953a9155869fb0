import json
from dataclasses import replace

import pytest

from loa_tf._support.errors import InputError
from loa_tf.settings.config import Config
from loa_tf.settings.config_file import from_dict, read_config, to_dict

TOML = (
    'seed = 3\nmasks = "Radial:0.2"\n[data]\ncrop = [64, 48]\n[training]\nbatch = 1e1\nclip_norm = "none"\n'
)
JSON = '{"seed": 3, "masks": ["radial:20%"],\n"data": {"crop": [64, 48]}, "training": {"batch": 10}}'


def test_settings_survive_json():
    config = from_dict({"training": {"clip_norm": 5}, "acquisition": {"coils": [1, 4]}})
    assert (config.training.clip_norm, config.acquisition.coils) == (5.0, (1, 4))
    assert from_dict(json.loads(json.dumps(to_dict(config)))) == config != Config()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(("name", "text"), [("a.toml", TOML), ("a.JSON", JSON), ("a.txt", JSON)])
def test_a_file_changes_only_what_it_names(tmp_path, name, text, encoding):
    (tmp_path / name).write_text(text, encoding=encoding, newline="\r\n")
    base = replace(Config(), profile="mine")
    data, training = replace(base.data, crop=(64, 48)), replace(base.training, batch=10)
    expected = replace(base, seed=3, masks=("radial:20",), data=data, training=training)
    assert read_config(tmp_path / name, base) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[training]\nlerning_rate = 1", "'training.lerning_rate'; did you mean learning_rate"),
        ("filters = 3", "did you mean filters in the table network"),
        ("zzz = 3", "the choices are .*network"),
        ("network = 3", "network must be a table"),
        ("seed = 1.5", "seed must be a whole number from 0 to 4294967295, not 1.5"),
        ('{"method": "\\ud800"}', "method must be one of"),
        ("seed = true", "seed must be a whole number"),
        ("seed = -1", "seed must be a whole number from 0 to"),
        ("method = 'maml'", "one of meta, conventional"),
        ("masks = []", "one or more"),
        ("masks = ['radial:20', 'radial:0.2']", "different names"),
        ("masks = 'spiral:20'", "not a mask"),
        ("data.crop = 64", "a list of 2"),
        ("data.contrast = '../t1'", "contrast is a word"),
        ("network.rho = 1", "below 1"),
        ("network.kernel_size = 4", "one of 1, 3, 5"),
        ("network.safeguard = 'no'", "true or false"),
        ("training.learning_rate = nan", "finite"),
        ("acquisition.noise = [0.1, -0.1]", "at least 0"),
        ("training.rounds = [1, 2]", "rounds for each stair"),
        ("network.phases = 3", "must rise to network.phases"),
        ("training = {stairs = [3, 2, 11], rounds = [1, 1, 1]}", "must rise"),
        ("\n", "is empty"),
        pytest.param("seed = 0x" + "f" * 5000, "not valid TOML", id="huge"),
        pytest.param("a." * 5000 + "b = 1", "far longer", id="dots"),
        ("seed = ", "not valid TOML"),
        ('{"seed": 1,\n}', "not valid JSON.*line"),
        ('{"seed": 1, "seed": 2}', "set twice"),
        pytest.param("a = " + "[" * 5000, "not valid TOML", id="deep"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, text, cause):
    (tmp_path / "bad.cfg").write_text(text)
    with pytest.raises(InputError, match=f"bad.cfg.*{cause}"):
        read_config(tmp_path / "bad.cfg")


def test_a_comment_in_another_encoding_does_no_harm(tmp_path):
    (tmp_path / "a.toml").write_text("seed = 3  # für 5 µs", encoding="cp1252")
    assert read_config(tmp_path / "a.toml").seed == 3
