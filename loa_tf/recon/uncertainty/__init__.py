"""How far an image can be trusted: draws from the posterior, each pixel's expected error, and a verdict."""
