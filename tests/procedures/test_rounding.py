import pytest

from procedures.rounding import significant


@pytest.mark.parametrize(
    ("value", "rounded"),
    [(2.675, 2.68), (1145, 1150), (1.15 * 3, 3.45), (0.012349, 0.0123), (999.5, 1000), (-2.675, -2.68), (0, 0)],
)
def test_three_figures_round_half_up_in_decimal(value, rounded):
    assert significant(value) == rounded


def test_binary_noise_does_not_decide_a_half():
    assert significant(1.15 * 3, 2) == 3.5
