"""The linear maps from an image to its measurements. Each is a `solver.protocols.Operator`."""
