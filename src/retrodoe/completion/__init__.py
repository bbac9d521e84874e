"""The rules that fill a lattice's empty cells. Importing a rule's module registers it."""

from retrodoe.completion import along, inverse_distance, main_effects, pooled

__all__ = ["along", "inverse_distance", "main_effects", "pooled"]
