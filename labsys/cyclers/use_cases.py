"""Administrators add cyclers and make rigs of their channels. Technicians start and stop stored schedules."""

import re
from collections.abc import Mapping
from typing import Any

from django.db.models.functions import Now
from django.views.decorators.debug import sensitive_variables

from instruments.cyclers import LINKS, State
from instruments.drivers.maccor import Maccor
from instruments.drivers.settings import Settings
from labsys.accounts.models import User
from labsys.audit.models import record
from labsys.core.roles import Role
from labsys.core.use_cases import Conflict, save_valid, use_case
from labsys.cyclers.channel_rigs import channel_instruments, channel_rigs
from labsys.cyclers.models import ChannelCommand, Cycler, CyclerState, FollowedTest
from labsys.imports.use_cases import remove_file
from labsys.recordings.models import Recording
from labsys.recordings.verdicts import tie
from labsys.rigs.models import Instrument, Rig
from labsys.rigs.use_cases import save_hardware_rig, save_instrument, state_cutoff
from procedures.errors import InputError

_MOST_CHANNELS = 4096


@use_case(Role.ADMINISTRATOR)
@sensitive_variables()
def save_cycler(user: User, cycler: Cycler, **fields: Any) -> Cycler:
    """`fields` are the model's. Pass `Cycler()` for a new one. Its worker finds the channels."""
    if cycler.pk:
        cycler.refresh_from_db()
    else:
        cycler.added_by = user
    if (make := fields.get("make", cycler.make)) not in LINKS:
        raise InputError(f"The make must be one of {', '.join(LINKS)}.", field="make")
    if cycler.pk and make != cycler.make and (cycler.tests.exists() or channel_instruments(cycler)):
        raise Conflict(f"{cycler} has been used as {cycler.make_title}. Add another cycler.", field="make")
    link = LINKS[make]
    place = Settings.parse({"address": fields.get("address", cycler.address), "port": fields.get("port", cycler.port)})
    address, port = place.address, place.port or link.default_port
    if cycler.pk and address != cycler.address and cycler.password and "password" not in fields:
        raise InputError("A stored log-in is not sent to a new address. Type it again.", field="password")
    for key in ("username", "password"):
        if len(fields.get(key, "").encode()) > link.longest_login or not fields.get(key, "").isprintable():
            raise InputError(f"This make takes one line of up to {link.longest_login} bytes.", field=key)
    bench = fields.get("bench", cycler.bench)
    twins = Cycler.objects.filter(address=address, port=port).exclude(pk=cycler.pk)
    if twin := (twins.filter(bench=bench) if address in ("localhost", "127.0.0.1", "::1") else twins).first():
        raise Conflict(f"{twin} has this address and port.", field="address")
    instruments, rigs = (channel_instruments(cycler), channel_rigs(cycler)) if cycler.pk else ({}, {})
    save_valid(cycler, **fields | {"address": address, "port": port})
    CyclerState.objects.get_or_create(cycler=cycler)
    for instrument in instruments.values():
        save_instrument(user, instrument, settings=instrument.settings | {"address": address, "port": port})
    for rig in rigs.values():
        if rig.bench != bench:
            save_hardware_rig(user, rig, list(rig.instruments.all()), bench=bench)
    return cycler


@use_case(Role.ADMINISTRATOR)
def make_rigs(user: User, cycler: Cycler, channels: str, settings: Mapping[str, Any], statement: str) -> list[Rig]:
    """Make a rig of each Maccor channel in a list such as "1-8, 12". `settings` are the driver's ranges and probes."""
    cycler.refresh_from_db()
    if cycler.make != "maccor":
        raise Conflict(f"{cycler} runs only its own schedules, so its channels cannot be rigs.", field="channels")
    numbers, rigs, taken = channel_list(channels), [], channel_instruments(cycler)
    reported = len(CyclerState.objects.get(cycler=cycler).channels)
    for number in numbers:
        if str(number) in taken or 0 < reported < number:
            fault = "is an instrument already" if str(number) in taken else f"does not exist: there are {reported}"
            raise InputError(f"Channel {number} {fault}.", field="channels")
        name = f"{cycler} channel {number:0{len(str(max(reported, *numbers)))}}"
        own = {**settings, "address": cycler.address, "port": cycler.port, "channel": number}
        instrument = save_instrument(user, Instrument(), name=name, model="Maccor", driver=Maccor.id, settings=own)
        rig = save_hardware_rig(user, Rig(), [instrument], name=name, bench=cycler.bench)
        rigs.append(state_cutoff(user, rig, statement))
    return rigs


def channel_list(text: str) -> list[int]:
    """Return the numbers of a list such as "1-8, 12"."""
    numbers: set[int] = set()
    for part in re.sub(r"\s*[-–:]\s*", "-", text).replace(",", " ").split() or [""]:
        span = re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", part)
        if not (span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= _MOST_CHANNELS):
            raise InputError(f"List channels like 1-8, 12, not {part!r}.", field="channels")
        numbers.update(range(int(span[1]), int(span[2] or span[1]) + 1))
    return sorted(numbers)


@use_case(Role.TECHNICIAN)
def start_schedule(user: User, cycler: Cycler, channel: str, schedule: str, test_name: str) -> ChannelCommand:
    """Have the worker start a schedule that the cycler stores. Poll the result's `is_pending`."""
    cycler.link_class.check_names(schedule, test_name)
    state = State(_live_channel(cycler, channel)["state"])
    if state not in (State.FREE, State.FINISHED, State.FAULT):
        raise Conflict(f"Channel {channel} is {state}.")
    if (rig := channel_rigs(cycler).get(channel)) and (rig.active_run or rig.blocked_reason):
        raise Conflict(f"Channel {channel} is {rig}, which is {'blocked' if rig.blocked_reason else 'in use'}.")
    record(cycler, "start asked", {"channel": [None, channel], "schedule": [None, schedule], "test": [None, test_name]})
    return _command(user, cycler, channel, schedule=schedule, test=test_name)


@use_case(Role.TECHNICIAN)
def stop_schedule(user: User, cycler: Cycler, channel: str, test: str) -> ChannelCommand:
    """Have the worker stop a test, unless the channel has another by then. `test` is as the channel reports it."""
    shown = _live_channel(cycler, channel)
    if not (State(shown["state"]).is_under_way and shown["test"] == test):
        raise Conflict(f"Channel {channel} no longer has that test.")
    record(cycler, "stop asked", {"channel": [None, channel], "test": [None, shown["test_name"]]})
    return _command(user, cycler, channel, test=test)


@use_case(Role.TECHNICIAN)
def supersede(user: User, test: FollowedTest, exported: Recording) -> None:
    """Let the cycler's own file stand for a followed test. A planned run moves to it; the followed recording stays."""
    test.refresh_from_db()
    followed = test.recording
    if followed is None or exported.stored_file is None:
        raise Conflict("Only a recording that was read from a file can supersede a followed one.")
    if followed.run and followed.is_followed:
        if exported.run and exported.is_followed:
            raise Conflict(f"{exported} is tied to {exported.run}. Untie it first.")
        run, settings = followed.run, followed.settings
        for copy in run.source_files.filter(removed=False, name=f"recording-{followed.pk}.bdf.csv"):
            remove_file(user, copy)
        tie(user, followed, None)
        tie(user, exported, run, settings)
    record(followed, "superseded", {"recording": [None, exported.name]})
    FollowedTest.objects.filter(pk=test.pk).update(superseded_by=exported)


def _live_channel(cycler: Cycler, channel: str) -> dict[str, Any]:
    state = CyclerState.objects.get(cycler=cycler)
    if trouble := state.trouble:
        raise Conflict(f"{cycler} cannot be reached from here, so use its own software. {trouble}")
    if shown := next((each for each in state.channels if each["channel"] == channel), None):
        return dict(shown)
    raise InputError(f"{cycler} has no channel {channel}.")


def _command(user: User, cycler: Cycler, channel: str, **fields: str) -> ChannelCommand:
    if any(command.is_pending for command in cycler.commands.filter(channel=channel, done=False)):
        raise Conflict(f"Channel {channel} has a command on its way.")
    command = cycler.commands.create(channel=channel, asked_by=user, asked_at=Now(), **fields)
    command.refresh_from_db()
    return command
