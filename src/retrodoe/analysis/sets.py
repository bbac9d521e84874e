"""Named sets of predictors, each of which takes one row of a table in place of its members."""

from collections.abc import Iterable, Mapping
from typing import Any

from retrodoe.data.schema import Schema
from retrodoe.errors import RODError

Players = dict[str, tuple[int, ...]]  # a set or a lone predictor, and its predictors' positions

_EXAMPLE = 'sets={"status": ["educ", "income"]}'


def players_of(sets: Any, schema: Schema) -> Players:
    """The predictors in formula order, with each set standing where its earliest member would."""
    if not isinstance(sets, Mapping | None):
        raise RODError(f"sets= takes a dict of names and their predictors, such as {_EXAMPLE}.")
    owners: dict[int, str] = {}
    for name, members in (sets or {}).items():
        for at in _positions(name, members, schema):
            if owners.setdefault(at, name) != name:
                raise RODError(
                    f"'{schema.names[at]}' is in two sets, '{owners[at]}' and '{name}'. "
                    "Keep it in one."
                )
    players: Players = {}
    for at, label in enumerate(schema.names):
        if at not in owners and label in owners.values():
            raise RODError(f"The set '{label}' has the name of a predictor outside it. Rename it.")
        name = owners.get(at, label)
        players[name] = (*players.get(name, ()), at)
    return players


def _positions(name: object, members: Any, schema: Schema) -> list[int]:
    if not isinstance(name, str) or not name.strip():
        raise RODError(f"A set's name must be text, as in {_EXAMPLE}, not {name!r}.")
    listed = isinstance(members, Iterable) and not isinstance(members, str)
    positions = []
    for member in members if listed else [members]:
        try:
            positions.append(schema.position(str(member)))
        except RODError as error:
            if any(str(member) in (b.label, *b.node.columns) for b in schema.all_blocks):
                raise RODError(
                    f"The set '{name}' names '{member}', which is a block. Blocks are always in, "
                    "and take no share. Leave it out of the set, or make it a predictor."
                ) from None
            raise RODError(f"In the set '{name}': {error}") from None
    if not positions:
        raise RODError(f"The set '{name}' is empty. List its predictors, as in {_EXAMPLE}.")
    return positions
