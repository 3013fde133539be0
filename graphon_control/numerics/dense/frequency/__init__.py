"""Transfer matrices of stacks of linear systems: their values, peaks and delay margins."""
