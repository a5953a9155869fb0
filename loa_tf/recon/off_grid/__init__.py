"""Radial, spiral and other scans with a trajectory. From a `Measurement` on, their way is the usual one."""
