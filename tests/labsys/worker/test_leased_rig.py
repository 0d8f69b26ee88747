"""What a worker may still say to its instruments once its lease has run out."""

from contextlib import ExitStack

import pytest

from instruments.emulators import EmulatedBench
from instruments.executor.guarded_rig import Leave
from instruments.rig import OutputUnconfirmed
from instruments.safety import limits_for
from labsys.worker import timing
from labsys.worker.lease_claims import claim, runs_on_rigs, sightings
from labsys.worker.leased_rig import LeasedRig
from procedures.ratings import Ratings
from tests.support.drill import CHARGE, rig_of, started_drill
from tests.support.factories import LITHIUM


@pytest.fixture
def armed(db, monkeypatch):
    monkeypatch.setattr("labsys.worker.held_lease._VERDICT_S", 0.01)
    ratings = Ratings.parse(LITHIUM)
    with ExitStack() as stack:

        def arm(power):
            bench = stack.enter_context(EmulatedBench(ratings, power=power, scanner=False))
            started_drill(rig_of([vars(setup) for setup in bench.setups()]))
            claimed = claim(sightings(runs_on_rigs())[0], "me")
            rig = LeasedRig(claimed, writer=None)
            stack.callback(rig.abandon)
            rig.connect()
            rig.arm(limits_for(ratings))
            return bench, rig, claimed.held_lease

        yield arm


def test_a_worker_that_freezes_in_the_middle_of_a_set_point_does_not_switch_on(armed):
    bench, rig, held_lease = armed("ea-psb")
    answer = bench.supply.answer

    def answer_a_lease_later(message, connection):
        held_lease.renewed_s -= timing.LEASE_S
        return answer(message, connection)

    bench.supply.answer = answer_a_lease_later
    with pytest.raises(Leave):
        rig.apply(CHARGE)
    assert not bench.output_on


@pytest.mark.parametrize(("power", "replaced"), [("ea-psb", True), ("rigol-dl3000", True), ("ea-psb", False)])
def test_past_its_lease_a_worker_leaves_the_rig_to_its_successor_or_its_watchdog(armed, power, replaced):
    bench, rig, held_lease = armed(power)
    rig.apply(CHARGE)
    held_lease.renewed_s -= timing.LEASE_S
    held_lease.lost = replaced
    said = bench.log
    with pytest.raises(OutputUnconfirmed):
        rig.switch_off()
    rig.close()
    assert bench.log == said and bench.output_on


def test_a_rig_without_a_watchdog_is_switched_off_when_nobody_knows_of_a_successor(armed):
    bench, rig, held_lease = armed("rigol-dl3000")
    rig.apply(CHARGE)
    held_lease.renewed_s -= timing.LEASE_S
    rig.switch_off()
    assert not bench.output_on


def test_a_worker_whose_run_was_abandoned_within_its_lease_still_switches_off(armed):
    bench, rig, held_lease = armed("ea-psb")
    rig.apply(CHARGE)
    held_lease.lose()
    rig.switch_off()
    assert not bench.output_on
