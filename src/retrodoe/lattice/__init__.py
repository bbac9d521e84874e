"""Axes, occupied cells, contrasts and the surface: arrays in, arrays out."""
