"""The pool of threads."""

import pytest

from retrodoe import threads


@pytest.fixture(autouse=True)
def _two_threads():
    threads.set_threads(2)
    yield
    threads.set_threads(None)


def test_work_that_shares_out_work_of_its_own_ends_and_keeps_its_order():
    def row(first):
        return threads.each(lambda second: first * second, range(3))

    expected = [[0, first, 2 * first] for first in range(9)]
    assert threads.each(row, range(9)) == expected
    assert list(threads.in_twos(row, range(9))) == expected


def test_an_error_in_a_piece_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        threads.each(lambda number: 1 / number, [2, 1, 0, 3])
