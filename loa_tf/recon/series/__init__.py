"""The frames of a series, solved as one problem."""
