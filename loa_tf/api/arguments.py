"""Checks of Python's arguments, which click makes of the flags."""

from numbers import Integral

from loa_tf._support.errors import InputError, option
from loa_tf.settings.masks import MAX_SEED


def whole(name: str, value: object, least: int = 0, most: int = MAX_SEED) -> int | None:
    """A whole number, as Python's own type. None stands for the default."""
    if value is None:
        return None
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{option(name)} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)
