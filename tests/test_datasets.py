"""The nine processes, against values worked out from the paper's table."""

from math import exp, log

import numpy as np
import pytest

import retrodoe as rod
from retrodoe.datasets import PROCESSES, covariance, simulate, true_mean

# At (1, -1, 2) and at (2, 1, 0).
MEANS = {
    "LINEAR": (1, 8),
    "QUAD": (0.5, 15),
    "LOGSAT": (
        3 * log(1 + exp(1)) + 2 * log(1 + exp(-1)) + 1,
        3 * log(1 + exp(2)) + 2 * log(1 + exp(1)),
    ),
    "EXP": (2 * exp(0.35) + 1.5 * exp(-0.25) + 1, 2 * exp(0.7) + 1.5 * exp(0.25)),
    "PIECEWISE": (3, 6.75),
    "THRESHOLD": (3, 7.5),
    "HURDLE": (exp(0.8) / (1 + exp(-2.75)), exp(1.85) / (1 + exp(-1.25))),
    "XOR": (-1, 2),
    "BUMP": (6, 5 * exp(-10)),
}


@pytest.mark.parametrize("process", PROCESSES)
def test_the_mean_is_the_published_one_and_the_noise_is_centred_on_it(process):
    assert true_mean(process, [[1, -1, 2], [2, 1, 0]]) == pytest.approx(MEANS[process])
    data = simulate(process, 100_000, rho=0.4)
    noise = data["y"] - data["mean"]
    for centred in (noise, noise * data["mean"]):
        assert abs(centred.mean()) < 4 * centred.sem()
    if process != "HURDLE":
        assert noise.std() == pytest.approx(1, abs=0.01)


def test_correlations_halve_from_pair_to_pair():
    expected = [0.8, 0.4, 0.2, 0.1, 0.05, 0.025]
    assert covariance(4, 0.8)[np.triu_indices(4, 1)] == pytest.approx(expected)
    drawn = simulate("LINEAR", 100_000, k=4, rho=0.8).filter(like="x").cov()
    np.testing.assert_allclose(drawn, covariance(4, 0.8), atol=0.02)


def test_the_seed_decides_the_rows():
    assert simulate("xor", 9, seed=1).equals(simulate("XOR", 9, seed=1))
    assert not simulate("XOR", 9, seed=1).equals(simulate("XOR", 9, seed=2))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"process": "QAUD"}, "Did you mean 'QUAD'"),
        ({"n": 0}, "n must"),
        ({"k": 2}, "k must"),
        ({"rho": 1}, "correlation"),
        ({"rho": 0.99}, "smaller rho"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(rod.RODError, match=message):
        simulate(**{"process": "QUAD", "n": 10} | given)
