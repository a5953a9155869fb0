"""The regulariser and its derivatives as one C kernel, which does not link against TensorFlow."""
