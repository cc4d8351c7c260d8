"""One real simulator a module. Each imports its package only when a model first runs.

A module has `MODELS`, vectorised and the fine one first; `SECONDS`, the fixed time of a run of
each, whose ratios are the costs; and `INPUTS`, the law of each independent input by its name.
An output depends on its own row alone, so it can be cached.
"""
