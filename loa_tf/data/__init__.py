"""Files, cohorts and demo data. Nothing here needs TensorFlow."""
