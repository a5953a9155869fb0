"""Accelerated MRI reconstruction by a tiny, provably convergent, meta-learned network."""

__version__ = "0.1.0"
