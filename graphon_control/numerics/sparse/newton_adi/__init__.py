"""The whole optimal gain for a few inputs, by Newton's method with ADI sweeps."""
