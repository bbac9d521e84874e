"""The formula language: text becomes an expression tree, and the tree becomes columns."""
