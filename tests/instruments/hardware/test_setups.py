from dataclasses import replace

import pytest

from instruments.emulators import Fault
from instruments.hardware import InstrumentSetup, build_rig, capabilities_of, test_connection
from instruments.rig import Capabilities
from procedures.errors import InputError
from tests.instruments.emulators.benches import POWERS, new_bench


def typed(driver, port, **settings):
    return InstrumentSetup(f"Unit {port}", driver, {"address": "127.0.0.1", "port": port, **settings})


PSB = typed("ea-psb", 1, max_voltage_v=80, max_current_a=120, max_power_w=5000)
LOAD = typed("rigol-dl3000", 2, max_voltage_v=150, max_current_a=40, max_power_w=200)
SUPPLY = typed("rigol-dp800", 3, max_voltage_v=30, max_current_a=3, max_power_w=90)
SCANNER = typed("keysight-34970a", 4, probe_channels="101:103", cell_channels="201:206", bms_channel=110)
CHAMBER = typed("espec", 5, min_temperature_c=-20, max_temperature_c=80)


def test_capabilities_follow_from_the_settings_alone():
    assert capabilities_of([PSB]).watchdog
    assert capabilities_of([CHAMBER, SUPPLY, SCANNER, LOAD]) == Capabilities(
        max_voltage_v=30,
        max_discharge_current_a=40,
        max_charge_current_a=3,
        max_discharge_power_w=200,
        max_charge_power_w=90,
        chamber_range_c=(-20, 80),
        probes=3,
        cell_voltages=6,
        bms_signal=True,
        watchdog=False,
    )


@pytest.mark.parametrize(
    ("setups", "message"),
    [
        ([], "needs either"),
        ([LOAD, SCANNER], r"It has Unit 2 \(load\)"),
        ([PSB, SUPPLY], "needs either"),
        ([PSB, PSB], "same address"),
        ([PSB, CHAMBER, replace(CHAMBER, settings={**CHAMBER.settings, "port": 6})], "only one chamber"),
        ([typed("ea-psb", 1)], "Unit 1: max_voltage_v: a value is required"),
    ],
)
def test_a_set_that_makes_no_rig_is_refused(setups, message):
    with pytest.raises(InputError, match=message):
        build_rig(setups)


@pytest.mark.parametrize("power", POWERS)
def test_a_connection_test_reads_and_switches_nothing(power):
    with new_bench(power, scanner=True, chamber="watlow-f4t") as bench:
        bench.inject(Fault.OPEN_THERMOCOUPLE)
        results = test_connection(bench.setups())
        assert all(result.identity and not result.error for result in results)
        readings = {reading.name: reading.value for result in results for reading in result.readings}
        assert readings["Voltage"] == pytest.approx(bench.sample.voltage_v, abs=0.002)
        assert readings["Cell 2 (channel 202)"] == pytest.approx(bench.sample.voltage_v / 2, abs=0.002)
        assert (readings["Output"], readings["Temperature"]) == ("off", 25)
        assert readings["Probe 1 (channel 101)"] == "no reading"
        assert {command.text for command in bench.log + bench.chamber.log if not command.is_query} <= {":INST:NSEL 1"}


def test_a_connection_test_gives_each_instrument_its_own_error():
    with new_bench("itech-it6000c") as itech, new_bench(chamber="espec") as bench:
        bench.chamber.inject(Fault.UNREACHABLE)
        setups = [
            replace(itech.supply.setup(), driver="ea-psb"),
            bench.supply.setup(max_current_a=71),
            bench.chamber.setup(),
            bench.supply.setup(address=""),
        ]
        errors = [result.error for result in test_connection(setups)]
    for error, expected in zip(errors, ["is no EA PSB", "rated for 70 A", "does not answer", "address"], strict=True):
        assert expected in error
