"""Optimal control of large networks."""

from .readers import read_network

__all__ = ["read_network"]
