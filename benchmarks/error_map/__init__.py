"""How well the error map foretells the error."""
