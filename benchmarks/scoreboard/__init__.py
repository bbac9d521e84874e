"""Accuracy, coverage, size and power on studies with known truths, through the public API."""
