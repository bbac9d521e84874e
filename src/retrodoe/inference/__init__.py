"""The uncertainty of a fit: its draws, intervals and tests."""
