"""Predictive control: from a state and forecasts to a window's problem, and on to its plan."""
