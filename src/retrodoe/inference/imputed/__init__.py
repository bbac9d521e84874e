"""Pooling over imputations."""
