"""Addresses and wiring are for administrators; accuracy, calibration and simulated rigs for engineers."""

from collections.abc import Iterable, Mapping, Sequence
from math import isfinite
from typing import Any

from instruments.drivers import get_driver
from instruments.simulator import SimulationOptions
from labsys.accounts.models import User
from labsys.audit.models import record
from labsys.core.enqueue import enqueue_on_commit
from labsys.core.roles import Role, require
from labsys.core.use_cases import Conflict, save_valid, use_case
from labsys.rigs.models import Calibration, ConnectionTest, Instrument, Rig
from labsys.rigs.wiring import check_wiring, require_idle, sharing_rigs
from procedures.errors import InputError


@use_case(Role.ENGINEER)
def save_instrument(user: User, instrument: Instrument, **fields: Any) -> Instrument:
    """`fields` are the model's. Pass `Instrument()` for a new one."""
    _refresh(instrument)
    driver_id, settings = fields.pop("driver", instrument.driver), fields.pop("settings", instrument.settings)
    rewired = (driver_id, settings) != (instrument.driver, instrument.settings)
    rigs = list(instrument.rigs.all()) if instrument.pk else []
    if rewired:
        require(user, Role.ADMINISTRATOR)
        require_idle(rigs, f"{instrument} cannot be rewired")
        fields |= {"driver": driver_id, "settings": _valid_settings(driver_id, settings)}
    save_valid(instrument, **fields)
    _check_accuracy(instrument)
    for rig in rigs if rewired else []:
        check_wiring(rig)
        ConnectionTest.objects.filter(rig=rig).delete()
    return instrument


@use_case(Role.ENGINEER)
def save_calibration(user: User, calibration: Calibration, **fields: Any) -> Calibration:
    """Pass `Calibration(instrument=...)` for a new one. A correction never reaches a run that has started."""
    _refresh(calibration)
    before = calibration.frozen() if calibration.pk else {}
    save_valid(calibration, **fields)
    changes = {key: [before.get(key), new] for key, new in calibration.frozen().items() if before.get(key, "") != new}
    record(calibration.instrument, "calibration corrected" if before else "calibration added", changes)
    return calibration


@use_case(Role.ENGINEER)
def save_simulated_rig(user: User, rig: Rig, **fields: Any) -> Rig:
    """`fields` are name, speedup, in_service and simulation. A run keeps the values that it started with."""
    _refresh(rig)
    if rig.pk and not rig.simulated:
        raise Conflict(f"{rig} is a real rig.")
    if "simulation" in fields:
        fields["simulation"] = SimulationOptions.parse(fields["simulation"]).model_dump(mode="json", exclude_unset=True)
    return save_valid(rig, **fields, simulated=True)


@use_case(Role.ADMINISTRATOR)
def save_hardware_rig(user: User, rig: Rig, instruments: Sequence[Instrument], **fields: Any) -> Rig:
    """`fields` are name, bench and in_service. A rig out of service may have no instruments, which frees them."""
    _refresh(rig)
    if rig.simulated:
        raise Conflict(f"{rig} is a simulated rig.")
    before = set(rig.instruments.all()) if rig.pk else set()
    rewired = before != set(instruments) or fields.get("bench", rig.bench) != rig.bench
    if rewired:
        require_idle([rig], f"{rig} cannot be rewired")
        if rig.blocked_reason:  # its supply could otherwise go to a rig that is not blocked
            raise Conflict(f"{rig} cannot be rewired while it is blocked.")
    if _power_stages(before) != _power_stages(instruments):
        fields["cutoff_statement"] = ""  # it spoke of another supply
    save_valid(rig, **fields)
    if rewired:
        rig.instruments.set(instruments)
        ConnectionTest.objects.filter(rig=rig).delete()
    if before != set(instruments):
        record(rig, "changed", {"instruments": [sorted(map(str, before)), sorted(map(str, instruments))]})
        for instrument in before ^ set(instruments):
            record(instrument, "changed", {"rig": [rig.name, None] if instrument in before else [None, rig.name]})
    if instruments or rig.in_service:
        check_wiring(rig)
    return rig


@use_case(Role.ADMINISTRATOR)
def state_cutoff(user: User, rig: Rig, statement: str) -> Rig:
    """Say what switches this rig off when its computer falls silent. An empty statement withdraws the last."""
    rig.refresh_from_db()
    if rig.simulated:
        raise Conflict(f"{rig} is simulated and needs no cut-off.")
    return save_valid(rig, cutoff_statement=statement.strip())


@use_case(Role.ENGINEER)
def unblock_rig(user: User, rig: Rig, reason: str) -> Rig:
    rig.refresh_from_db()
    if not rig.blocked_reason:
        raise Conflict(f"{rig} is not blocked.")
    if not reason.strip():
        raise InputError("Say how you made sure that the output is off.", field="reason")
    record(rig, "unblocked", {"reason": [None, reason.strip()]})
    return save_valid(rig, blocked_reason="")


@use_case(Role.TECHNICIAN)
def request_connection_test(user: User, rig: Rig) -> ConnectionTest:
    """Have the rig's worker ask each instrument who it is and what it reads. Poll the result's `is_pending`."""
    rig.refresh_from_db()
    if rig.simulated:
        raise Conflict(f"{rig} is simulated and has no connections.")
    sharing = sharing_rigs(rig)
    require_idle(sharing, "The connection cannot be tested")
    if pending := next((t for t in ConnectionTest.objects.filter(rig__in=sharing) if t.is_pending), None):
        raise Conflict(f"The connection of {pending.rig} is being tested.")
    ConnectionTest.objects.filter(rig=rig).delete()
    test = ConnectionTest.objects.create(rig=rig)
    record(rig, "connection tested")
    enqueue_on_commit("labsys.rigs.tasks.try_connection", test.pk, queue=rig.queue)
    return test


def _refresh(instance: Instrument | Calibration | Rig) -> None:
    if instance.pk:
        instance.refresh_from_db()


def _power_stages(instruments: Iterable[Instrument]) -> set[Instrument]:
    return {instrument for instrument in instruments if "max_current_a" in instrument.settings}


def _valid_settings(driver_id: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    if not driver_id:
        if settings:
            raise InputError("An instrument without a driver has no settings.", field="settings")
        return {}
    return get_driver(driver_id).settings_model.parse(settings).model_dump(mode="json", exclude_unset=True)


def _check_accuracy(instrument: Instrument) -> None:
    for key, value in vars(instrument).items():
        if isinstance(value, float) and not isfinite(value):
            raise InputError("This must be a number.", field=key)
        if isinstance(value, float) and instrument.is_monitor:  # it would enter the results' uncertainty
            raise InputError("No result rests on a battery management system, so it takes no accuracy.", field=key)
    for quantity, range_key in (("voltage", "voltage_range_v"), ("current", "current_range_a")):
        if getattr(instrument, f"{quantity}_range_pct") and not getattr(instrument, range_key):
            raise InputError(f"An error in per cent of range needs the {quantity} range.", field=range_key)
