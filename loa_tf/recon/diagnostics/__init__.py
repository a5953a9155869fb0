"""Checks of a finished image against its own measurements."""
