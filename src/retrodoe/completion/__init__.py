"""Rules that fill the empty cells (step 6 of the paper), one to a file, behind one protocol."""
