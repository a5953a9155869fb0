"""Coil maps, whitening and compression."""
