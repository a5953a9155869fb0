"""From a scan to its image. `pipeline.py` has the whole way in one function."""
