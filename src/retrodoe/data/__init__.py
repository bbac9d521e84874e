"""A table and a formula, turned into checked partitions of float arrays."""
