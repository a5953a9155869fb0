"""Errors, atomic files, threads, and the TensorFlow import."""
