"""The kinds of work. TensorFlow is imported inside `work`, so that finished jobs are read without it."""
