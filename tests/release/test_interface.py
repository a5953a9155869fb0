"""What the last release's manual shows users is still there, unless the changelog tells them what to do."""

import inspect
import json
import pkgutil
import re
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import pytest

import loa_tf
import reproduce.cli
from loa_tf.cli import main
from loa_tf.settings.profiles import PROFILES
from tests.release import LAST
from tests.release.record import describe_command, describe_results, describe_settings

ROOT = Path(__file__).parents[2]
THEN = json.loads((LAST / "interface.json").read_text())
NEWEST_NOTES = (ROOT / "CHANGELOG.md").read_text("utf-8").split("\n## ")[1]
ANNOUNCED = set(re.findall("`([^`]+)`", NEWEST_NOTES))  # a name counts if it stands alone in backticks


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, cwd=ROOT, check=True)


@pytest.mark.parametrize("name", THEN["functions"])
def test_a_function_takes_its_arguments_by_the_same_names_and_places(name):
    assert name.split(".")[0] in loa_tf.__all__
    now = inspect.signature(attrgetter(name)(loa_tf)).parameters
    then = dict(THEN["functions"][name])
    placed = [key for key, kind in then.items() if kind == "POSITIONAL_OR_KEYWORD"]
    assert [key for key, p in now.items() if p.kind is p.POSITIONAL_OR_KEYWORD][: len(placed)] == placed
    assert set(then) <= set(now)
    assert [key for key, p in now.items() if key not in then and p.default is p.empty] == []


def test_results_keep_their_attributes(tmp_path):
    now = describe_results(tmp_path)
    assert {name: now.get(name) for name in THEN["results"]} == THEN["results"]


def test_bad_input_is_still_one_kind_of_value_error():
    assert issubclass(loa_tf.InputError, ValueError)


@pytest.mark.parametrize(("program", "group"), [("loa-tf", main), ("reproduce", reproduce.cli.main)])
def test_every_command_keeps_its_flags_and_their_choices(program, group):
    now = describe_command(group)
    for command, options in THEN[program].items():
        for option in options.keys() - (ANNOUNCED - now[command].keys()):
            about, then = now[command][option], options[option]
            assert about["flag"] == then["flag"], (command, option)
            lost = set(then["choices"]) - set(about["choices"] or then["choices"])
            assert lost <= ANNOUNCED, (command, option)


def test_every_profile_and_setting_keeps_its_name():
    assert THEN["profiles"].keys() - PROFILES <= ANNOUNCED
    assert THEN["profiles"]["paper"].keys() - describe_settings("paper").keys() <= ANNOUNCED


@pytest.mark.parametrize("name", ["demo", "cpu", "adaptable", "paper", "printed"])
def test_a_profile_of_the_papers_network_keeps_its_values(name):
    now = describe_settings(name)
    changed = {key for key, value in THEN["profiles"][name].items() if now.get(key, value) != value}
    assert {key for key in changed if not key.startswith("ridges.")} <= ANNOUNCED


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [
        "loa_tf.datasets.phantoms.phantom",
        "loa_tf.inference.uncertainty.reference.sampled_error_map",
        "loa_tf.training.run.train",
    ],
)
def test_what_the_manual_imports_is_where_it_was(path):
    assert path in ANNOUNCED or callable(pkgutil.resolve_name(path))


@pytest.mark.parametrize("module", ["reproduce", "reproduce.ship"])
def test_a_module_still_runs_as_a_program(module):
    assert "usage:" in python("-m", module, "--help").stdout.lower()


def test_importing_the_package_loads_no_library():
    loaded = python("-c", "import sys, loa_tf; print(*sys.modules)").stdout.split()
    assert "loa_tf" in loaded and "numpy" not in loaded
