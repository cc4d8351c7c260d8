"""The default estimator: a telescoping sum over cross-fitted predictions.

`fit.fit_ladder` fits the predictions to a table of runs, `make_telescope.make_telescope` evaluates
them on every row, and `sum.telescoping_sum` gives the mean of any term.
"""
