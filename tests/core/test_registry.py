"""A rule that is defined in one place can be chosen, fitted, saved and reported."""

import numpy as np
import pytest
from core.samples import close, correlated

import retrodoe as rod
from retrodoe.completion.rule import RULES, Rule
from retrodoe.lattice.decompose import Completed


@pytest.fixture
def constant_rule():
    class Constant(Rule):
        name = "constant"
        description = "with the mean of the lightest cells"

        @classmethod
        def fit(cls, lattice, predictor, training):
            rule, counts = cls(lattice), lattice.cells.counts
            rule.shares = (counts == counts.min()) / np.sum(counts == counts.min())
            return rule

        def saved(self, arrays):
            return arrays.add(self.shares)

        @classmethod
        def restore(cls, lattice, predictor, saved):
            rule = cls(lattice)
            rule.shares = saved.array(len(lattice.cells))
            return rule

        def complete(self, means):
            value = self.shares @ means
            return Completed({(): value}, self.lattice.cells.codes, means - value)

        def expect(self, means):
            return 0 * means + self.shares @ means

    yield Constant
    del RULES["constant"]


def test_a_new_rule_fits_saves_and_is_described(constant_rule, tmp_path):
    fit = rod.fit("y ~ a + b", correlated(0, k=2), levels=5, completion=constant_rule.name)
    cells = fit.cells()
    filled = cells[cells["source"] == "constant"]
    assert len(filled)
    lightest = cells[cells["rows"] == cells["rows"][cells["observed"]].min()]
    close(filled["value"], np.full(len(filled), lightest["value"].mean()))

    loaded = rod.load(fit.save(tmp_path / "fit.rod", cells=True))
    assert loaded.cells().equals(cells)
    page = loaded.report(tmp_path / "report.html").read_text()
    assert "Empty cells were filled with the mean of the lightest cells." in page
