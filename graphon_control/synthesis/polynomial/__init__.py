"""Gains that are polynomials in W."""
