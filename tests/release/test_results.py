"""A program written against the release gives the results that it gave then."""

import pytest
from release.program import CASES, RESULTS
from release.stored import REFITTED, assert_kept, broken


@pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")
@pytest.mark.parametrize("case", CASES)
def test_results(case):
    assert_kept(RESULTS / f"{case}.json", CASES[case](), REFITTED)


def test_additions_are_allowed_and_changes_are_not():
    released = {"a": [1.0, None], "b": True}
    assert not list(broken(released, {"a": [1 + 1e-12, None], "new": 0, "b": True}))
    for changed in (
        {"a": [1.000001, None], "b": True},
        {"a": [1.0, 0.0], "b": True},
        {"a": [1.0], "b": True},
        {"a": [1.0, None], "b": 1},
        {"b": True, "a": [1.0, None]},
        {"a": [1.0, None]},
    ):
        assert list(broken(released, changed))
