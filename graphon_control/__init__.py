"""Optimal control of large networks."""
