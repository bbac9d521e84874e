"""Draws and tests for a fit that is linear in the response."""
