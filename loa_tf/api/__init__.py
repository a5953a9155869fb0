"""The public functions: from names and paths to results."""
