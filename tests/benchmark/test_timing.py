import pytest

from fracsir_fast.benchmark._timing import compared_seconds


def test_a_quiet_spell_in_one_turn_does_not_move_a_ratio():
    now = [0.0]

    def taking(*durations):
        remaining = iter(durations)
        return lambda: now.append(now[-1] + next(remaining))

    ours, theirs = compared_seconds(taking(2, 1, 4), taking(20, 20, 40), rounds=3, clock=lambda: now[-1])
    assert (ours, theirs) == pytest.approx((2, 20))
