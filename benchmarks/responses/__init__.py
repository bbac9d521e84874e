"""Ratings, survival times, positive amounts and matched sets."""
