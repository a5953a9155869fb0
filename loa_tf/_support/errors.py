"""The error that means "the input is at fault"."""


class InputError(ValueError):
    """A file, option or array cannot be used. The message names it and the cause; commands exit with 2."""
