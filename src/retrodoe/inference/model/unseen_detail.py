"""Detail in the curves that the sample is too small to show.

The model smooths such detail away, and its posterior then admits too little doubt. Where one real
curve bends, the others seldom are exactly straight, and a slope's average depends on their detail.
"""

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.model.features import components_by_term, slices_of
from retrodoe.model.posterior import Posterior
from retrodoe.model.prior import Kind

_CHANCE = 1.5  # a chi-square that a straight line's bend, being shrunk, seldom passes
_UNSHRUNK = 2.0  # the detail's size over what a bend has beyond that


def unseen_detail(posterior: Posterior, count: int, random: np.random.Generator) -> Floats:
    """Coefficients by draws, in each curve's roughest group.

    Their size grows with the largest bend found, but none much exceeds its own standard error.
    """
    chain, prior, equations = posterior.chain, posterior.prior, posterior.regression.equations
    roughest = {
        part.term: (place, chain.noise * effect)
        for part, place, kind, effect in zip(
            posterior.parts,
            slices_of(posterior.parts),
            prior.kinds,
            prior.design_effects,
            strict=True,
        )
        if kind == Kind.CURVE
    }
    components, largest = components_by_term(posterior.parts, posterior.binning.axes), 0.0
    for term, (_, noise) in roughest.items():
        (features, places), side = components[term], posterior.shapes[term[0]]
        curve = features.table(chain.mean[places])
        bend = side.masses @ curve**2 - (side.masses @ (curve * side.line)) ** 2
        largest = max(largest, bend * equations.df / noise - _CHANCE)
    detail = np.zeros((len(chain.mean), count))
    if size := _UNSHRUNK * largest:
        for place, noise in roughest.values():
            information = np.maximum(equations.gram.diagonal()[place], 0)
            variances = noise / (information + equations.df / size)
            normal = random.standard_normal((len(variances), count))
            detail[place] = np.sqrt(variances)[:, None] * normal
    return detail
