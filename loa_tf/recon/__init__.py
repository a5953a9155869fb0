"""A scan's way to an image: check, prepare, choose the weight, solve, finish."""
