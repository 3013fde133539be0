"""Methods for stacks of dense matrices, (k, rows, columns). One whole network is a stack of one."""
