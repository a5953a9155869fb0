"""Files that hold plain arrays: NumPy, HDF5, BART and MATLAB, and the ways that people lay them out."""
