import pytest

from instruments.preflight import Preflight
from labsys.core.use_cases import Conflict
from labsys.rigs.fitness import instrument_findings, rig_findings
from labsys.rigs.use_cases import state_cutoff
from procedures.catalogue import STANDARDS
from tests.labsys.rigs.support import admin, calibrate, day, rig, scanner, supply
from tests.support import factories

pytestmark = pytest.mark.django_db
LEAD = STANDARDS["iec60254-1"]  # 0.5 % and 1 K


def findings(of_rig, cells=6):
    demands = Preflight(
        max_discharge_current_a=40, max_charge_current_a=10, min_voltage_v=1.7 * cells, max_voltage_v=2.6 * cells
    )
    return [f"{finding.weight}: {finding.text}" for finding in rig_findings(of_rig, LEAD, demands, day(0), day(2))]


@pytest.mark.parametrize(
    ("certificates", "test_days", "expected"),
    [
        ([], (0, 5), "needs-deviation"),
        ([(-10, -1)], (0, 5), "needs-deviation"),
        ([(-10, 0)], (0, 5), "warns"),
        ([(-10, 5)], (0, 5), None),
        ([(-100, -50)], (-70, -60), None),  # overdue today, but not then
        ([(-55, 100)], (-70, -60), "needs-deviation"),  # calibrated only afterwards
        ([(-100, -65), (-64, 100)], (-70, -60), None),
        ([(-100, -65), (-63, 100)], (-70, -60), "needs-deviation"),  # one day is not covered
    ],
)
def test_calibration_is_judged_on_the_days_of_the_test(certificates, test_days, expected):
    meter = supply()
    for first, last in certificates:
        calibrate(meter, first, last)
    found = instrument_findings([meter], LEAD, *map(day, test_days))
    assert [finding.weight for finding in found] == [expected] * bool(expected)


@pytest.mark.parametrize(
    ("accuracy", "expected"),
    [
        ({"current_range_a": 160, "current_range_pct": 0.1}, ""),  # 0.1 % + 0.16 A of 40 A is just 0.5 %
        ({"current_range_a": 200, "current_range_pct": 0.1}, "off by 0.6 % at 40 A"),
        ({"voltage_range_v": 51, "voltage_range_pct": 0.1}, "off by 0.6 % at 10.2 V"),
        ({"current_range_a": 30}, "current accuracy of Instrument 1 at 40 A is not known"),
        ({"voltage_reading_pct": None}, "voltage accuracy of Instrument 1"),
    ],
)
def test_accuracy_is_judged_at_the_tests_own_current_and_voltage(accuracy, expected):
    found = findings(rig(calibrate(supply(**accuracy)), calibrate(scanner())))
    assert [text.startswith("needs-deviation") and expected in text for text in found] == [True] * bool(expected)


@pytest.mark.parametrize(("error_k", "expected"), [(1.5, "off by 1.5 K"), (None, "temperature accuracy")])
def test_a_coarse_or_unknown_thermometer_needs_a_deviation(error_k, expected):
    (text,) = findings(rig(calibrate(supply()), calibrate(scanner(temperature_error_k=error_k))))
    assert text.startswith("needs-deviation") and expected in text


def test_a_rig_with_no_probe_or_too_few_warns():
    assert findings(rig(calibrate(supply("a.invalid"))))[0].startswith("warns: Rig 1 has no temperature probe")
    two_probes = rig(calibrate(supply()), calibrate(scanner("101:102")))
    assert findings(two_probes, cells=12) == []
    assert findings(two_probes, cells=13)[0].endswith("here at least 3; Rig 2 has 2.")


def test_a_rig_without_a_watchdog_needs_the_statement_and_its_supply_is_judged_at_the_charge_current():
    source = supply("b.invalid", "rigol-dp800", current_range_a=50, current_range_pct=0.1)
    pair = rig(calibrate(supply(driver="rigol-dl3000")), calibrate(source), calibrate(scanner()))
    assert "no hardware watchdog" in findings(pair)[0]
    (text,) = findings(state_cutoff(admin(), pair, "A voltage relay"))
    assert "off by 0.6 % at 10 A" in text


def test_a_run_starts_only_once_its_instruments_are_calibrated():
    meter = supply()
    bench, run = rig(meter), factories.campaign().runs.get()
    with pytest.raises(Conflict, match="no valid calibration"):
        factories.started_run(run, bench)
    calibrate(meter)
    assert factories.started_run(run, bench).instrument_facts[0]["calibration"]["certificate"] == "C-10"
