"""Optimal trajectories of a large plant, by Galerkin projection in time."""
