import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pvsentry.detectors.filling.fill import THOROUGH, fill_gaps, fill_rows

pytestmark = pytest.mark.filterwarnings("error")
both_efforts = pytest.mark.parametrize("thorough", [False, True])

STEP = 300
HOURS = np.arange(288) / 12


def sky(seed=0):
    """Light from 06:00 to 18:00, under passing clouds."""
    clouds = np.clip(np.random.default_rng(seed).normal(0.9, 0.25, len(HOURS)), 0.3, 1)
    return np.clip(np.sin((HOURS - 6) * np.pi / 12), 0, None) * clouds


def device(inputs=10, seed=0):
    rng = np.random.default_rng(100 + seed)
    current = 9 * sky(seed)[:, None] * np.linspace(0.98, 1.02, inputs) * rng.normal(1, 0.004, (len(HOURS), inputs))
    return current.round(2).astype(np.float32)


def during(start, end):
    return (start <= HOURS) & (end > HOURS)


def without(truth, rows, columns=slice(None)):
    values = truth.copy()
    values[rows, columns] = np.nan
    return values


def error(filled, truth):
    return np.linalg.norm(filled - truth) / np.linalg.norm(truth)


@both_efforts
def test_half_the_cells_come_back_from_the_peers(thorough):
    truth = device(16)
    hidden = np.random.default_rng(1).random(truth.shape) < 0.5
    values = np.where(hidden, np.nan, truth)
    filled = fill_gaps(values, STEP, thorough=thorough)
    assert error(filled[hidden], truth[hidden]) < 0.01
    assert np.array_equal(filled[~hidden], truth[~hidden])
    assert np.array_equal(np.isnan(values), hidden)
    assert (filled[during(0, 5.5)] == 0).all()


@both_efforts
def test_a_string_follows_the_peers_that_face_its_own_way(thorough):
    truth = device(12)
    truth[:, :4] *= (1 + 0.25 * np.cos((HOURS - 6) * np.pi / 6))[:, None]
    gap = during(10, 14)
    filled = fill_gaps(without(truth, gap, 0), STEP, thorough=thorough)
    assert error(filled[gap, 0], truth[gap, 0]) < 0.06


@both_efforts
@pytest.mark.parametrize(
    ("share", "fault", "gap"),
    [
        pytest.param(0, (0, 24), (10, 14), id="dead all day"),
        pytest.param(0, (9, 24), (10, 24), id="dead, and never heard again"),
        pytest.param(0.9, (0, 24), (10, 14), id="weak"),
        pytest.param(0.5, (10, 24), (11, 24), id="halved, and never heard again"),
        pytest.param(0.3, (8, 13), (9, 12), id="shaded"),
    ],
)
def test_a_faulty_string_stays_faulty(share, fault, gap, thorough):
    truth = device()
    truth[during(*fault), 3] *= share
    rows = during(*gap)
    filled = fill_gaps(without(truth, rows, 3), STEP, thorough=thorough)
    assert filled[rows, 3].sum() / truth[rows, 4].sum() == pytest.approx(share, abs=0.025)


@pytest.mark.parametrize("dead", [(12, 24), (0, 12)])
def test_the_gap_in_which_a_string_stopped_or_started_stays_empty(dead):
    truth = device()
    truth[during(*dead), 3] = 0
    filled = fill_gaps(without(truth, during(11, 13) | during(9, 10) | during(14, 15), 3), STEP)
    assert np.array_equal(np.isnan(filled[:, 3]), during(11, 13))


@both_efforts
@pytest.mark.parametrize("share", [0, 0.3])
def test_a_peer_that_fails_during_the_gap_is_not_copied(share, thorough):
    truth = device(6)
    truth[during(11, 13), 0] *= share
    gap = during(10, 14)
    filled = fill_gaps(without(truth, gap, 1), STEP, thorough=thorough)
    assert error(filled[gap, 1], truth[gap, 1]) < 0.02


def test_a_dead_string_alone_does_not_make_its_peers_dead():
    truth = device(3)
    truth[during(10, 24), 0] = 0
    gap = during(12, 12.25)
    assert (fill_gaps(without(truth, gap, slice(1, 3)), STEP)[gap, 1:] > 2).all()


def test_a_frozen_sensor_stays_frozen_and_misleads_no_peer():
    truth = device(4)
    truth[during(11, 24), 0] = 7.31
    values = without(without(truth, during(13, 14), 0), during(15, 22), slice(1, 3))
    filled = fill_gaps(values, STEP)
    assert np.array_equal(filled[:, 0], truth[:, 0])
    assert np.abs(filled - truth).max() < 0.15


def test_an_input_never_measured_or_only_at_night_is_not_invented():
    values = without(without(device(), slice(None), 2), during(5, 19), 4)
    filled = fill_gaps(values, STEP)
    assert np.isnan(filled[:, 2]).all()
    assert np.isnan(filled[during(7, 17), 4]).all()


def test_with_nothing_to_fill_the_same_table_comes_back():
    values = without(device(), slice(None), 2)
    assert fill_gaps(values, STEP) is values


def test_a_silent_hour_follows_the_guide_under_the_same_clouds():
    truth, gap = device(), during(12, 13)
    guides = np.column_stack([1000 * sky(), sky(seed=5), np.full(len(HOURS), np.nan)])
    assert error(fill_gaps(without(truth, gap), STEP, guides)[gap], truth[gap]) < 0.03
    assert error(fill_gaps(without(truth, gap), STEP)[gap], truth[gap]) > 0.1


def test_a_device_silent_for_hours_is_not_invented_even_with_guides():
    gap = during(11, 13)
    assert np.isnan(fill_gaps(without(device(), gap), STEP, sky()[:, None])[gap]).all()


def test_a_lone_string_follows_a_guide_for_hours_while_its_device_reports():
    truth, gap = device(2), during(10, 14)
    truth[:, 1] = 0
    filled = fill_gaps(without(truth, gap, 0), STEP, sky()[:, None])
    assert error(filled[gap, 0], truth[gap, 0]) < 0.02


@pytest.mark.parametrize("guides", [None, sky()[:, None]])
def test_the_silence_in_which_a_device_stopped_stays_empty(guides):
    truth = device()
    truth[during(12, 24)] = 0
    filled = fill_gaps(without(truth, during(11.75, 12.25) | during(13, 13.5) | during(14, 16)), STEP, guides)
    assert np.array_equal(np.isnan(filled[:, 0]), during(11.75, 12.25) | during(14, 16))
    assert (filled[during(13, 13.5)] == 0).all()


@pytest.mark.parametrize("guides", [None, sky()[:, None]])
def test_a_silent_night_is_zero(guides):
    night = ~during(5.5, 18.5)
    assert (fill_gaps(without(device(), night), STEP, guides)[night] == 0).all()


def test_another_devices_outage_is_not_taken_for_night():
    guide = np.where(during(12, 15), 0, sky())
    gap = during(11, 24)
    assert np.isnan(fill_gaps(without(device(), gap), STEP, guide[:, None])[during(11, 17)]).all()


def days(*tables):
    return np.vstack(tables), np.arange(len(tables) * len(HOURS)) * float(STEP)


def test_a_silent_day_between_two_nights_is_not_night():
    values, seconds = days(device(), without(device(seed=1), during(5, 19)), device(seed=2))
    assert np.isnan(fill_rows(values, seconds, effort=THOROUGH)[288:576][during(7, 17)]).all()


def test_a_daily_shade_hidden_whole_is_taken_from_the_other_days():
    week = [device(seed=seed) for seed in range(4)]
    for day in week:
        day[during(9, 10.5), 3] *= 0.6
    values, seconds = days(*week[:3], without(week[3], during(8, 12), 3))
    filled = fill_rows(values, seconds, effort=THOROUGH)[-288:]
    assert error(filled[during(8, 12), 3], week[3][during(8, 12), 3]) < 0.04


def test_a_loss_at_dusk_is_not_carried_into_a_missing_day():
    first, second = device(), device(seed=1)
    first[during(17.3, 24), 3] *= 0.5
    values, seconds = days(first, without(second, slice(None), 3))
    assert error(fill_rows(values, seconds, effort=THOROUGH)[288:, 3], second[:, 3]) < 0.03


def test_a_device_with_hundreds_of_inputs_is_filled():
    truth = device(200)
    hidden = np.random.default_rng(2).random(truth.shape) < 0.3
    assert error(fill_gaps(np.where(hidden, np.nan, truth), STEP)[hidden], truth[hidden]) < 0.01


cells = st.sampled_from([np.nan, np.nan, 0, 0, -0.25, 0.125, 3, 8, 8.5, 1400])


@given(
    st.tuples(st.integers(0, 40), st.integers(1, 5)).flatmap(
        lambda shape: st.tuples(
            arrays(np.float32, shape, elements=cells, fill=st.nothing()),
            st.none() | arrays(np.float32, (shape[0], 2), elements=cells),
        )
    ),
    st.sampled_from([60, 900]),
    st.booleans(),
)
def test_any_table_keeps_its_measurements_and_gives_the_same_answer_twice(tables, step, thorough):
    values, guides = tables
    filled = fill_gaps(values, step, guides, thorough=thorough)
    assert filled.dtype == np.float32
    assert not np.isinf(filled).any()
    assert np.array_equal(filled[~np.isnan(values)], values[~np.isnan(values)])
    assert np.array_equal(filled, fill_gaps(values, step, guides, thorough=thorough), equal_nan=True)


def test_a_sunny_gap_between_two_clouds_keeps_a_hot_spots_loss():
    minute = np.arange(600)
    light = 9 * np.sin(np.pi * (minute + 60) / 720) * np.where(minute // 20 % 2, 1, 0.3)
    truth = np.outer(light, np.ones(8)).astype(np.float32)
    truth[:, 0] *= 1 - 0.2 * (light > 4)
    values = truth.copy()
    values[295:325, 0] = np.nan
    assert fill_gaps(values, 60, thorough=True)[300:320, 0].mean() < 0.87 * light[300:320].mean()
