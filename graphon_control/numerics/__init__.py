"""Numerical methods. They work on matrices, and know nothing of graphs or of what users write."""
