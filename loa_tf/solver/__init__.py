"""Algorithm 1 and its trace, against two small protocols: an operator and a prior."""
