"""One hierarchical model of the surface, averaged over which of its parts are present.

docs/method.md states the model. The "pooled" and "pairwise" rules both fill cells from it.
"""
