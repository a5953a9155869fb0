"""From a result folder's numbers to tables, and to a verdict on each claim."""
