"""Retrospective Orthogonal Design."""
