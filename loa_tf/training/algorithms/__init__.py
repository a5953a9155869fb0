"""Algorithm 2, the conventional baseline, stairs and adaptation."""
