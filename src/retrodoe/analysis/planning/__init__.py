"""The rows that a lattice needs (the paper's section 4.4)."""
