"""Methods for one large system, by products and sparse factorisations."""
