"""Files, frames and a formula, turned into one checked sample of float arrays."""
