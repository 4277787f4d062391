import pytest

from pvsentry.reports import wording


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (0.04, "0.04"), (52.14, "52.1"), (99.97, "100"), (1204.4, "1,204"), (-1e-9, "0.00"), (None, "-")],
)
def test_an_amount_has_the_precision_that_matters(value, text):
    assert wording.amount(value) == text


@pytest.mark.parametrize(
    ("share", "text"), [(0, "0 %"), (1e-5, "<0.1 %"), (0.019, "1.9 %"), (0.984, "98 %"), (float("nan"), "-")]
)
def test_a_small_share_is_not_rounded_to_nothing(share, text):
    assert wording.percent(share) == text


def test_three_or_more_numbers_in_a_row_become_a_range():
    assert wording.runs(["10", "2", "1", "9", "8", "A", "B", "C"]) == "1, 2, 8-10, A, B, C"
