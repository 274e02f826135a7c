"""The model of gain, against series whose sums are known."""

import math

import pytest

from mtp2core._path.gains import History


def history_of(values, is_random_search=False, stride=1.0):
    history = History(is_random_search)
    for work, value in enumerate(values, 1):
        history.add(work, value, stride)
    return history


@pytest.mark.parametrize("ratio", [0.15, 0.25, 0.5])
def test_a_geometric_series_is_summed_exactly(ratio):
    history = history_of([-(ratio**k) for k in range(4)])
    assert history.gain_over(history.best) == pytest.approx(ratio**3)


def test_half_steps_give_the_same_forecast_as_whole_ones():
    history = history_of([-(0.5**k) for k in range(5)], stride=0.5)
    assert history.gain_over(history.best) == pytest.approx(0.5**4)


def test_a_leader_is_owed_a_whole_stride_however_little_a_short_step_gained():
    assert history_of([-1.0, -1.0], stride=0.5).gain_over(-1.0) == math.inf
    assert history_of([-1.0, -1.0, -1.0], stride=0.5).gain_over(-1.0) == 0


def test_a_source_that_trails_is_judged_by_its_last_step():
    history = history_of([-9.0, -1.1, -1.0], stride=0.5)  # at a rate of 0.2 a stride
    assert history.gain_over(-0.95) == pytest.approx(0.05)


def test_a_leader_is_owed_a_second_step():
    assert history_of([-1.0]).gain_over(-1.0) == math.inf
    assert history_of([-1.0]).gain_over(0.0) == 0


def test_a_source_that_trails_counts_only_what_would_pass_the_leader():
    history = history_of([-16.0, -8.0, -4.0])  # the next stride should gain 2
    assert history.gain_over(-3.0) == pytest.approx(1)
    assert history.gain_over(-1.0) == 0


def test_one_idle_step_does_not_end_a_leader_but_two_do():
    assert history_of([-2.0, -1.0, -1.0]).gain_over(-1.0) > 0
    assert history_of([-2.0, -1.0, -1.0, -1.0]).gain_over(-1.0) == 0


def test_a_burst_of_a_random_search_counts_until_its_work_has_doubled():
    values = [-2.0] * 7 + [-1.0] * 7
    assert history_of(values).gain_over(-1.0) == 0
    assert history_of(values, is_random_search=True).gain_over(-1.0) >= 1
    assert history_of(values + [-1.0] * 20, is_random_search=True).gain_over(-1.0) == 0


def test_steps_before_the_first_finite_value_are_not_gains():
    history = history_of([-math.inf, -math.inf, -5.0])
    assert len(history) == 1 and history.best == -5


def test_a_source_that_trails_is_credited_with_the_whole_series_after_its_first_gain():
    assert history_of([-16.0, -8.0]).gain_over(-3.0) == pytest.approx(3)


def test_gains_are_not_expected_to_fall_off_faster_than_the_error():
    history = History(error_decay=0.4)
    for work, value in enumerate([-11.0, -3.0, -2.0]):  # a ratio of 1/8
        history.add(work, value)
    assert history.gain_over(-2.0) == pytest.approx(0.4 / 0.6)
