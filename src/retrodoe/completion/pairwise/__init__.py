"""The "pairwise" rule: a smooth model of main effects and pairs, fitted to the occupied cells.

`tuning` chooses a prior from the response. Once that prior is frozen, `model` is linear.
"""
