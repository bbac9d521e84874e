"""Section 4 of the paper: 6,480 simulated conditions."""
