"""From guided runs to the probability of a rare event, or a far quantile."""
