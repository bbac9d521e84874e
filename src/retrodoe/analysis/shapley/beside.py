"""ROD's share beside the share of the observed R², and why they differ where they do."""

import numpy as np
import pandas as pd

from retrodoe.analysis.shapley import tables
from retrodoe.analysis.shapley.studies import Studies
from retrodoe.arrays import Floats

_MUCH = 0.1  # of a share
_CHANGED = 0.6  # what a predictor adds, over what it explains alone; or the reverse


def beside(study: Studies, split: pd.Series) -> pd.DataFrame:
    """`split` is that of `Fit.importance`. The study's players are the predictors."""
    values, singles = tables.values(study, None), study.singles
    table = pd.DataFrame({"share": split.to_numpy(), "shapley": values["share"], "reason": ""})
    schema = study.each[0].prepared.schema
    means = {block.node.args[0] for block in schema.blocks[len(schema.declared_blocks) :]}
    values.attrs["contexts"] = [p.label for p in schema.predictors if p.node in means]
    together = study.worths(singles[:, None] | singles)
    added = np.maximum(together - together.diagonal(), 0)  # by the row's, to the column's
    whole = schema.family.words.misfit
    gaps, explained = (table["shapley"] - table["share"]).to_numpy(), set()
    # Those that gain come first: one that loses as much to a stand-in needs no second sentence.
    for at in np.argsort(-gaps, kind="stable"):
        if abs(gaps[at]) >= _MUCH and not (gaps[at] < 0 and at in explained):
            partner, table.iloc[at, -1] = _reason(at, table, values, added[at], whole)
            explained.add(partner)
    return table


def _reason(
    at: int, table: pd.DataFrame, values: pd.DataFrame, added: Floats, whole: str
) -> tuple[int | None, str]:
    """The other predictor that most changes what this one adds, and a sentence."""
    names, shares = table.index, table["share"].to_numpy()
    own, observed = shares[at], table["shapley"].iloc[at]
    first, last = values[["first", "last"]].iloc[at]
    others = np.flatnonzero(np.arange(len(names)) != at)
    # A stand-in stands in for a predictor that does more than it does.
    rivals = others[shares[others] > own] if observed > own else others
    closest = int(rivals[added[rivals].argmin()]) if len(rivals) else None
    partner: int | None = int(others[added[others].argmax()])
    stands_in = "does little itself, and" if own < min(observed / 2, _MUCH) else "partly"
    overlaps = f"It {stands_in} stands in for" if observed > own else "It shares the credit with"
    opening = f"'{names[at]}' has {own:.0%} of the surface but {observed:.0%} of the observed R²."
    if observed > own and names[at] in values.attrs["contexts"]:
        return None, (
            f"{opening} The latter counts its context effect too: {values['between'].iloc[at]:.1%} "
            f"of the {whole} lies between groups, and {values['within'].iloc[at]:.1%} within."
        )
    if closest is not None and added[closest] < _CHANGED * first:
        partner, cause = closest, overlaps
    elif last < _CHANGED * first and (observed < own or len(rivals)):
        partner, cause = None, overlaps
    elif first < _CHANGED * added[partner]:
        cause = "Its part is masked by" if observed < own else "It brings out the effect of"
    else:
        return None, (
            f"{opening} No overlap of its own accounts for that. Overlap among the others, a "
            "reference measure unlike the rows, or sampling noise may."
        )
    whom = "the other predictors" if partner is None else f"'{names[partner]}'"
    known = f"{last:.1%} once they are" if partner is None else f"{added[partner]:.1%} once that is"
    return partner, (
        f"{opening} {cause} {whom}: alone it explains {first:.1%} of the {whole}, and it adds "
        f"{known} known."
    )
