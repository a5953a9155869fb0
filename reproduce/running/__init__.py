"""The jobs behind the experiments, their cache, and the processes that work through them."""
