"""Section 5 of the paper: the Mincer earnings equation."""
