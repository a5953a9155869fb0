import subprocess
import sys
from dataclasses import asdict, fields

import pytest

from loa_tf._support.errors import InputError
from loa_tf.settings.checking import checked
from loa_tf.settings.config import Config, NetworkConfig
from loa_tf.settings.fields import walk
from loa_tf.settings.profiles import PROFILES, profile


def test_a_section_survives_its_mapping():
    network = profile("demo").network
    assert checked(NetworkConfig(), asdict(network), "network") == network != NetworkConfig()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rho": 1.0}, "network.rho must be a number above 0 and below 1"),
        ({"gamma": "0.9"}, "network.gamma must be a number above 0 and below 1, not '0.9'"),
        ({"phases": None}, "network.phases must be a whole number"),
        ({"filtres": 4}, "no setting 'network.filtres'; did you mean filters"),
        ([1], "network must be a table"),
    ],
)
def test_a_fault_in_a_section_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        checked(NetworkConfig(), settings, "network")


@pytest.mark.parametrize("name", [field.name for field in fields(NetworkConfig)])
@pytest.mark.parametrize("value", [-1, float("nan"), "x", {}])
def test_no_network_setting_goes_unchecked(name, value):
    with pytest.raises(InputError, match=f"network.{name} must be"):
        checked(NetworkConfig(), {name: value}, "network")


def test_every_setting_has_a_sentence():
    assert [setting.key for setting in walk(Config()) if not setting.meaning.endswith(".")] == []


@pytest.mark.parametrize("name", PROFILES)
def test_the_profiles_keep_the_limits(name):
    settings = profile(name)
    assert checked(Config(), asdict(settings)) == settings


def test_checking_loads_no_layer_above_the_settings():
    code = "import sys, loa_tf.settings.config_file, loa_tf.settings.profiles; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split()
    assert {name.split(".")[1] for name in modules if name.startswith("loa_tf.")} == {"_support", "settings"}
