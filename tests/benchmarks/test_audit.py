"""The judge of the real-time benchmark must be able to find fault."""

import numpy as np
import pytest

from benchmarks.rigs.audit import Audit

READINGS = [(100.0 + second, "MEAS:ARR?", True) for second in range(1, 7)]
LOG = [(99.99, "OUTP ON", False), *READINGS, (102.01, "CURR 0", False), (102.25, "SINK:CURR 25", False)]


def audit(stored_s=range(1, 7)):
    return Audit(LOG, np.array(stored_s, dtype=float), start_s=0.5, driven_s=6)


def test_a_second_without_a_stored_sample_is_lost():
    assert audit().lost_samples() == 0
    assert audit([1, 2, 3, 6]).lost_samples() == 2


def test_a_change_is_late_until_its_last_setting_and_a_missing_one_by_its_whole_pulse():
    assert audit().lateness_s([2]) == pytest.approx([0.25, 2])


def test_a_sample_waits_from_its_reading_until_it_is_first_seen():
    assert audit().waits_s([(101.4, 1.5), (104.5, 3.5)]) == pytest.approx([0.4, 2.5, 1.5])
