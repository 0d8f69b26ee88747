from contextlib import closing
from dataclasses import asdict

import numpy as np
import pytest

from instruments.cyclers import Login, Row, State, Status
from instruments.cyclers.arbin import ArbinLink
from instruments.cyclers.following import FollowedChannel, Position
from procedures.recording import Samples
from tests.instruments.cyclers.support import Clock, emulated, link_to


def seen(test_s, state=State.RUNNING, test="A", step=1, step_s=None, charge_ah=0.0, voltage_v=3.7):
    row = Row(test_s, test_s if step_s is None else step_s, voltage_v, 2.0, 1, step, charge_ah, 0.0)
    return Status("1", state, state.value, test, test, "Capacity", row)


def followed(*timed, position=None):
    """Each of `timed` is a wall time and a status."""
    channel = FollowedChannel(ArbinLink(("127.0.0.1", 1), Login()), "1", 1.0, position)
    for wall_s, status in timed:
        channel.observe(status, 1e9 + wall_s)
    return channel.take()


def test_a_value_that_the_cycler_has_not_refreshed_is_stored_once():
    (piece,) = followed((0, seen(0)), (1, seen(0)), (2, seen(2)), (3, seen(2)), (4, seen(4, voltage_v=np.nan)))
    assert piece.samples().time_s.tolist() == [0, 2] and not piece.position.holes_s


def test_a_finished_test_that_was_never_seen_running_is_left_alone():
    assert followed((0, seen(900, State.FINISHED)), (1, seen(900, State.FREE))) == []


def test_joining_late_and_losing_the_link_are_holes():
    (piece,) = followed((0, seen(100)), (1, seen(101)), (301, seen(401)), (900, seen(700, State.FINISHED)))
    assert piece.position.holes_s == [[0, 100], [101, 401]]
    assert (piece.position.missed_end, piece.position.ending) == (True, "finished")
    assert piece.samples().time_s.tolist() == [100, 101, 401]


@pytest.mark.parametrize("clock_after_s", [11, 71], ids=["its clock stands still", "its clock runs on"])
def test_a_pause_is_marked_and_is_no_hole(clock_after_s):
    (piece,) = followed((10, seen(10)), (11, seen(10, State.PAUSED)), (71, seen(clock_after_s)))
    assert piece.samples().time_s.tolist() == [10, 71]
    assert piece.samples().get("paused_s").tolist() == [0, 60] and not piece.position.holes_s


@pytest.mark.parametrize("next_test", [seen(50, test="B"), seen(3)], ids=["another name", "an earlier time"])
def test_the_next_test_is_never_joined_to_the_last(next_test):
    first, second = followed((0, seen(9)), (60, next_test))
    assert first.position.uid != second.position.uid and first.position.missed_end
    assert (len(first.rows), len(second.rows)) == (1, 1)


def test_counters_that_start_again_add_up_and_a_repeated_step_counts_anew():
    rows = [(1, 1, 0.1), (2, 2, 0.3), (3, 0.5, 0.05), (4, 1.5, 0.25)]
    (piece,) = followed(*((time_s, seen(time_s, step_s=step_s, charge_ah=ah)) for time_s, step_s, ah in rows))
    assert piece.samples().get("charge_ah") == pytest.approx([0, 0.2, 0.25, 0.45])
    assert piece.samples().get("step_count").tolist() == [1, 1, 2, 2]


def test_another_worker_goes_on_from_a_stored_position():
    (first,) = followed((0, seen(0)), (1, seen(1)))
    (second,) = followed((5, seen(5)), position=Position(**asdict(first.position)))
    assert (second.position.uid, second.position.rows, second.samples().time_s.tolist()) == (first.position.uid, 3, [5])


def test_a_history_fills_the_time_away_marks_a_pause_and_holds_a_test_that_was_never_seen():
    with emulated("neware", clock := Clock(), running=1) as cycler, closing(link_to("neware", cycler)) as link:
        channel = FollowedChannel(link, "21-1-1", 1.0)
        channel.observe(link.read()[0], clock())
        for command, seconds in (
            ("state", 12_000),
            ("pause 1", 300),
            ("resume 1", 100),
            ("start 1", 50),
            ("stop 1", 9),
        ):
            cycler.obey(command)
            clock.skip(seconds)
        for _ in range(4):
            channel.observe(link.read()[0], clock())
        first, second = channel.take()
    samples = Samples.join([first.samples()])
    assert len(samples) == cycler.channel(0).logged[1] > 1000 and not (
        first.position.holes_s or first.position.missed_end
    )
    assert np.diff(samples.time_s).max() == samples.get("paused_s").sum() == pytest.approx(300, abs=1)
    assert (second.samples().time_s[-1], second.position.ending) == (50, "finish")


def test_a_test_that_follows_a_free_channel_is_a_new_one_whatever_its_name():
    first, second = followed((5, seen(5)), (6, seen(6, State.FINISHED)), (7, seen(0, State.FREE)), (5000, seen(900)))
    assert (first.position.ending, second.samples().time_s.tolist()) == ("finished", [900])


def test_a_test_that_was_resumed_and_finished_unseen_has_missed_its_end():
    (piece,) = followed((5, seen(5)), (6, seen(6, State.FAULT)), (9000, seen(8000, State.FINISHED)))
    assert (piece.position.ending, piece.position.missed_end) == ("finished", True)


def test_counters_that_a_fault_blanks_are_not_counted_twice():
    timed = [(1, seen(1)), (2, seen(2, charge_ah=0.5)), (3, seen(3, State.FAULT)), (5, seen(4, charge_ah=0.6))]
    assert followed(*timed)[0].position.totals_ah == pytest.approx([0.6, 0])


def test_a_history_gives_a_channels_first_test_that_ran_wholly_unseen():
    with emulated("neware", clock := Clock(), channels=1) as cycler, closing(link_to("neware", cycler)) as link:
        channel = FollowedChannel(link, "21-1-1", 1.0)
        channel.observe(link.read()[0], clock())
        cycler.obey("start 1")
        clock.skip(500)
        cycler.obey("stop 1")
        channel.observe(status := link.read()[0], clock())
    assert len(channel.take()[0].rows) == status.stored_rows > 0
