"""The priors as C kernels, which do not link against TensorFlow. They are optional."""
