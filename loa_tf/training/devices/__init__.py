"""Tracing a step, and sharing it among devices and machines."""
