"""The regularisers R and their gradients. A learned one is a folder with its layers, arrays and kernel."""
