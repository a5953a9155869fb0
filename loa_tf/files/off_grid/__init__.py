"""Scans that come with a trajectory: its coordinates, its units, and how it lies along the samples."""
