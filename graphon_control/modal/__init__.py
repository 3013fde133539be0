"""Riccati solutions and closed loops, for a batch of eigenvalues. Nothing here knows a graph."""
