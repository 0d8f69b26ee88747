import pytest

from benchmarks.forecast import figure_of, measure, measured_lives


def test_measured_lives_end_at_80_percent_and_each_counts_the_same(tmp_path):
    cells = {
        "straight": [100, 97, 94, 91, 88, 85, 82, 79],  # 80 at cycle 666.7
        "sudden": [100, 99, 98, 97, 10],  # 80 at cycle 319.5, which nothing announces
        "unfinished": [100, 99, 98, 97, 96],
    }
    rows = [f"{cell},{100 * number},{value}" for cell, values in cells.items() for number, value in enumerate(values)]
    file = tmp_path / "cells.csv"
    file.write_text("\n".join(["cell,age,capacity", *rows]))
    straight, sudden = measured_lives(file)
    assert [each.made_at for each in straight] == pytest.approx([0.45, 0.6, 0.75, 0.9])
    assert [each.estimate for each in straight] == pytest.approx([1] * 4)
    assert figure_of({"cells": [straight, sudden]}).value == pytest.approx(50)


def test_the_interval_holds_about_nine_in_ten_calculated_lives():
    assert 85 <= measure(quick=True)[0].value <= 95
