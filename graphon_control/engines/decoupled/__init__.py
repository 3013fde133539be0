"""The method of Gao and Caines: one small problem for each eigenvalue of W."""
