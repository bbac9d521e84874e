"""Draws and tests under the default's model."""
