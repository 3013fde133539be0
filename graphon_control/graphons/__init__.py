"""Graphons."""
