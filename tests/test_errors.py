"""A message names the flag on the command line, and the argument in Python."""

import pytest

from loa_tf._support.errors import InputError, naming_flags

SPELLINGS = {
    "pass --force to replace it": "pass `overwrite=True` to replace it",
    "pass --axes hwc for coils": 'pass `axes="hwc"` for coils',
    "too few --virtual-coils; (--no-guess leaves it)": "too few `virtual_coils`; (`guess=False` leaves it)",
    "--3d needs slices; choose one with -o": "`three_d=True` needs slices; choose one with `output`",
}


@pytest.mark.parametrize(("written", "in_python"), SPELLINGS.items())
def test_each_reader_gets_the_name_that_they_can_use(written, in_python):
    assert str(InputError(written)) == in_python
    with naming_flags():
        assert str(InputError(written)) == written


@pytest.mark.parametrize("text", ["a--b.npy", "scans/--old/k.npy", "--k.npy", "`loa-tf adapt --kspace` fits"])
def test_file_names_and_whole_commands_stay(text):
    assert str(InputError(text)) == text
