"""Two ways to solve a problem, behind one interface."""
