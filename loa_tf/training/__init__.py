"""Training: `plan` lays out what a config asks for, and `run` carries it out."""
