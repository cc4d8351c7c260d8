"""Statistics: which points make a row, which terms a row yields, and how their means combine.

Everything here is a pure function of arrays.
"""
