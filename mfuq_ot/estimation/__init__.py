"""The engine: pilot, plan, run, weights and error bars, for every statistic and method."""
