"""Riccati equations, algebraic and differential, and the optimal loops that they give."""
