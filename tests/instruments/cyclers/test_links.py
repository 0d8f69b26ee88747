import logging
from contextlib import closing

import pytest

from instruments.cyclers import LINKS, Refused, State, arbin, macnet, neware
from instruments.emulators import Fault
from instruments.rig import RigError
from procedures.errors import InputError
from tests.instruments.cyclers.support import MAKES, Clock, channel_name, emulated, link_to

each_make = pytest.mark.parametrize("make", MAKES)


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(arbin, "_TIMEOUT_S", 0.4)
    monkeypatch.setattr(neware, "_TIMEOUT_S", 0.4)
    monkeypatch.setattr(macnet, "TIMEOUT_S", 0.5)
    monkeypatch.setattr(macnet, "_RECONNECT_S", 0)


@each_make
def test_a_schedule_is_started_read_and_stopped(make):
    with emulated(make, clock := Clock(), soc_pct=99) as cycler, closing(link_to(make, cycler)) as link:
        link.start(channel_name(make, 2), "Capacity & 'more'", "Zelle ä {7}")
        while cycler.channel(1).step < 4:
            clock.skip(600)
        first, second, *_ = link.read()
        assert (first.state, second.state, second.detail) == (State.FREE, State.RUNNING, "discharge")
        assert (second.channel, second.test_name) == (channel_name(make, 2), "Zelle ä {7}")
        assert second.row.current_a == pytest.approx(-2)
        assert second.row.probes_c == (() if make == "neware" else (pytest.approx(25, abs=2),))
        assert cycler.channel(1).schedule == "Capacity & 'more'"
        with pytest.raises(Refused):
            link.start(second.channel, "Other", "Other")
        link.stop(second.channel)
        assert not link.read()[1].state.is_under_way and cycler.channel(1).battery.current_a == 0


@each_make
def test_a_schedule_that_the_cycler_lacks_is_refused(make):
    with emulated(make, schedules="Capacity") as cycler, closing(link_to(make, cycler)) as link:
        with pytest.raises(Refused, match="no schedule of that name|not found|gives no reason"):
            link.start(channel_name(make, 1), "Capcity", "T1")
        assert cycler.channel(0).state is State.FREE


@each_make
@pytest.mark.parametrize("names", [("", "T"), ("a\n\n#\r\nb", "T"), ("S", "a/b"), ("S", "x" * 61), ("S", " ")])
def test_names_that_would_not_arrive_whole_are_refused(make, names):
    with pytest.raises(InputError):
        LINKS[make].check_names(*names)


@each_make
def test_a_wrong_login_is_refused_and_never_quoted(make, caplog):
    caplog.set_level(logging.DEBUG)
    with emulated(make, username="operator7", password="right<&>") as cycler:
        with closing(link_to(make, cycler, "operator7", "hunter2")) as link, pytest.raises(RigError) as refusal:
            link.read()
        said = f"{refusal.value} {vars(link)} {caplog.text} {cycler.log}"
        assert "refused the log-in" in said and "hunter2" not in said and "operator7" not in said
        with closing(link_to(make, cycler, "operator7", "right<&>")) as link:
            assert len(link.read()) == 8


@each_make
@pytest.mark.parametrize("fault", [Fault.SILENT, Fault.RUBBISH, Fault.UNREACHABLE, Fault.LATE])
def test_a_broken_link_is_an_error_and_mends_itself(make, fault):
    with emulated(make, running=1) as cycler, closing(link_to(make, cycler)) as link:
        link.read()
        cycler.inject(fault)
        with pytest.raises(RigError):
            link.read()
        cycler.clear()
        assert [status.state for status in link.read()[:2]] == [State.RUNNING, State.FREE]


@each_make
def test_one_mute_or_tripped_channel_leaves_the_others_alone(make):
    with emulated(make, running=3) as cycler, closing(link_to(make, cycler)) as link:
        cycler.obey("mute 1")
        cycler.obey("trip 2")
        assert [status.state for status in link.read()[:3]] == [State.OFFLINE, State.FAULT, State.RUNNING]
        assert len({command.connection for command in cycler.log}) == 1


def test_a_maccor_name_that_is_padded_with_zeros_is_plain_text():
    with emulated("maccor", running=1) as cycler, closing(link_to("maccor", cycler)) as link:
        cycler.channel(0).test_name = "Cell 7 \0\0"
        assert link.read()[0].test_name == "Cell 7"


def test_an_arbin_frame_that_has_lost_a_byte_is_not_believed():
    with emulated("arbin", running=2) as cycler, closing(link_to("arbin", cycler)) as link:
        link.read()
        cycler.inject(Fault.LOST_BYTE)
        with pytest.raises(RigError, match="makes no sense"):
            link.read()
