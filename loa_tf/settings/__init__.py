"""The settings of a run, the named profiles, and their files."""
