"""The paper's tables and figures, regenerated, and a verdict on each of its claims."""
