"""A message names the flag on the command line, and the argument in Python."""

import pytest

from loa_tf._support.errors import naming_flags, option, renaming


@pytest.mark.parametrize(
    ("given", "in_python", "in_a_command"),
    [
        (("overwrite", True), "`overwrite=True`", "--force"),
        (("axes", "hwc"), '`axes="hwc"`', "--axes hwc"),
        (("virtual_coils",), "`virtual_coils`", "--virtual-coils"),
        (("guess", False), "`guess=False`", "--no-guess"),
        (("volume", 0), "`volume=0`", "--volume 0"),
    ],
)
def test_each_reader_gets_the_name_that_they_can_use(given, in_python, in_a_command):
    assert option(*given) == in_python
    with naming_flags():
        assert option(*given) == in_a_command


def test_an_argument_that_is_passed_on_keeps_the_users_name():
    with renaming(axes="reference_axes"):
        assert option("axes") == "`reference_axes`"
    assert option("axes") == "`axes`"
