"""Shapley shares of the observed R². docs/shapley.md states the method; study.py runs it."""
