"""For each statistic: the terms that a row yields, and how their means combine."""
