"""Value objects behave as the standard library's frozen dataclasses do."""

from dataclasses import dataclass, field, replace
from itertools import product

from retrodoe.value_objects import value_object


def examples(decorator):
    @decorator
    class Level:
        rank: int
        label: str = field(compare=False, default="low")

    @decorator
    class Knot(Level):
        pass

    return [Level(1), Level(1, "other"), replace(Level(1), rank=2), Knot(1), (1,)]


def behaviour(values):
    pairs = [(a == b, hash(a) == hash(b)) for a, b in product(values, repeat=2)]
    return pairs, list(map(repr, values))


def test_equality_hashes_and_text_are_a_frozen_dataclass_s():
    assert behaviour(examples(value_object)) == behaviour(examples(dataclass(frozen=True)))
