import pytest
from hypothesis import given
from hypothesis import strategies as st

from vo_ros.messages.pairing import Pairer

MS = 1_000_000


def pair(first, second, delay=0, **options):
    """Feed stamps in milliseconds, the second stream arriving `delay` late."""
    arrivals = sorted([(stamp, 0, stamp) for stamp in first] + [(stamp + delay, 1, stamp) for stamp in second])
    pairer = Pairer(**options)
    return [found for _, side, stamp in arrivals for found in pairer.add(side, stamp * MS, stamp)]


@given(st.sampled_from([20, 40, 100]), st.sampled_from([20, 40, 100]), st.integers(-9, 9), st.integers(-150, 150))
def test_pairs_are_mutually_nearest(period_a, period_b, skew, delay):
    first, second = range(0, 2000, period_a), range(skew, 2000 + skew, period_b)
    pairs = pair(first, second, delay)
    assert len(pairs) >= min(len(first), len(second)) // 2
    for a, b in pairs:
        assert abs(a - b) == min(abs(a - other) for other in second) == min(abs(b - other) for other in first)


def test_a_lost_message_is_not_replaced_by_its_neighbour():
    assert pair([0, 33, 66, 99, 165], [0, 33, 66, 132, 165]) == [(0, 0), (33, 33), (66, 66), (165, 165)]


@pytest.mark.parametrize(("limit", "count"), [(0, 0), (2 * MS, 0), (3 * MS, 3)])
def test_the_interval_is_a_limit(limit, count):
    assert len(pair([0, 100, 200], [3, 103, 203], max_interval_ns=limit)) == count


def test_a_repeat_is_ignored_and_a_step_back_starts_anew():
    pairer = Pairer()
    feed = [(0, 900), (1, 900), (0, 900), (1, 900), (1, 1000), (0, 0), (0, 100), (1, 0), (1, 100)]
    pairs = [found for side, stamp in feed for found in pairer.add(side, stamp * MS, stamp)]
    assert pairs == [(900, 900), (0, 0), (100, 100)]
