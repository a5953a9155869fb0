"""A run's folder, checkpoints, logs and scores."""
