"""Gains with a structure: a few eigendirections, a polynomial in W, or chosen links."""
