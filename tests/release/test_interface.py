"""The names, import paths, settings, commands and flags of each release."""

import inspect
import json
import pkgutil
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

import loa_tf
import reproduce.cli
from loa_tf._support.aliases import MOVED
from loa_tf.cli import main
from loa_tf.settings.config_file import from_dict, to_dict
from loa_tf.settings.profiles import FORMER, profile
from tests.release import RELEASES
from tests.release.record import describe_command

ROOT = Path(loa_tf.__file__).parents[1]
RELEASED = {
    version: json.loads((folder / "interface.json").read_text()) for version, folder in RELEASES.items()
}
# Inner modules whose job no single module has any more. No manual told anybody to import them.
DISSOLVED = {"0.1.0": {"loa_tf.network.unsharded"}, "0.2.0": set()}


def each(part):
    return [(version, name) for version in RELEASED for name in RELEASED[version][part]]


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, cwd=ROOT, check=True)


@pytest.mark.parametrize(("version", "name"), each("functions"))
def test_a_function_takes_its_arguments_by_the_same_names_and_places(version, name):
    assert name in loa_tf.__all__
    now = inspect.signature(getattr(loa_tf, name)).parameters
    then = dict(RELEASED[version]["functions"][name])
    placed = [key for key, kind in then.items() if kind == "POSITIONAL_OR_KEYWORD"]
    assert [key for key, p in now.items() if p.kind is p.POSITIONAL_OR_KEYWORD][: len(placed)] == placed
    assert set(then) <= set(now)
    assert [key for key, p in now.items() if key not in then and p.default is p.empty] == []


def test_bad_input_is_still_one_kind_of_value_error():
    from loa_tf.errors import InputError

    assert InputError is loa_tf.InputError and issubclass(InputError, ValueError)


@pytest.mark.parametrize(("program", "group"), [("loa-tf", main), ("reproduce", reproduce.cli.main)])
@pytest.mark.parametrize("version", RELEASED)
def test_every_command_keeps_its_flags_and_their_choices(version, program, group):
    now = describe_command(group)
    for command, options in RELEASED[version][program].items():
        for option, then in options.items():
            about = now[command][option]
            assert about["flag"] == then["flag"], (command, option)
            assert not about["choices"] or set(then["choices"]) <= set(about["choices"]), (command, option)


@pytest.mark.parametrize(("version", "name"), each("profiles"))
def test_a_profile_keeps_its_settings(version, name):
    then = RELEASED[version]["profiles"][name]
    name, method = name.split()
    now = profile(FORMER.get(name, name), method)
    then = then | {"profile": now.profile}
    assert from_dict(then, now) == now
    assert to_dict(from_dict(then))["training"] == to_dict(now)["training"]


@pytest.mark.parametrize("version", RELEASED)
def test_every_module_is_still_found_by_its_old_path(version):
    assert {name for name in RELEASED[version]["modules"] if not _is_found(name)} == DISSOLVED[version]


def _is_found(name):
    try:
        return find_spec(name) is not None
    except ModuleNotFoundError:
        return False


@pytest.mark.slow
@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_new_module_itself_and_hides_no_file(old):
    if old.endswith("_kernel"):
        pytest.importorskip(MOVED[old], reason="needs the compiled kernel")
    assert import_module(old) is import_module(MOVED[old])
    path = ROOT.joinpath(*old.split("."))
    assert not path.with_suffix(".py").exists() and not (path / "__init__.py").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [
        "loa_tf.api:Run",
        "loa_tf.config:Config",
        "loa_tf.config:NetworkConfig",
        "loa_tf.evaluation:Report",
        "loa_tf.data.formats:Scan",
        "loa_tf.data.formats.records:Image",
        "loa_tf.files:atomic_path",
        "loa_tf.network.general:GeneralNet",
        "loa_tf.network.layers:ComplexConv2D",
        "loa_tf.network.model:LOANet",
        "loa_tf.network.regulariser:Regulariser",
        "loa_tf.network.solve:solve",
        "loa_tf.network.storage:load_model",
        "loa_tf.profiles:profile",
        "loa_tf.reconstruction:Reconstruction",
        "loa_tf.reconstruction:reconstruct",
        "loa_tf.runtime:tf",
        "loa_tf.simulation:simulate",
    ],
)
def test_what_the_manual_named_is_where_it_was(path):
    assert pkgutil.resolve_name(path) is not None


@pytest.mark.slow
def test_training_still_takes_a_strategy():
    from loa_tf.training.run import train

    assert "strategy" in inspect.signature(train).parameters


@pytest.mark.parametrize("module", ["reproduce", "reproduce.ship"])
def test_a_module_still_runs_as_a_program(module):
    assert "usage:" in python("-m", module, "--help").stdout.lower()


def test_importing_the_package_loads_no_old_path_and_no_library():
    loaded = set(python("-c", "import sys, loa_tf; print(*sys.modules)").stdout.split())
    assert "loa_tf" in loaded and not loaded & {"numpy", *MOVED, *MOVED.values()}
