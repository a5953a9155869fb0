"""The regularisers R and their gradients, on NumPy arrays."""
