"""The cheapest steady state of a large plant.

programme   the quadratic programme that defines it
positions   the states that may keep moving in it, at no cost
direct      its solution by LU factors
minres      its solution by products alone
"""
