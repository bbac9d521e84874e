"""Multiply imputed data: several completed tables of the same people."""
