"""The learned regulariser and Algorithm 1."""
