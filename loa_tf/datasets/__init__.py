"""Cohorts, splits and demo data. Nothing here needs TensorFlow."""
