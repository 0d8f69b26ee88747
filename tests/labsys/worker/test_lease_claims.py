import numpy as np
import pytest

from labsys.runs.models import Run
from labsys.series.reading import recording_of
from labsys.worker import timing
from labsys.worker.batch import Batch
from labsys.worker.lease_claims import claim, runs_on_rigs, sightings
from labsys.worker.models import Lease
from labsys.worker.poller import CommandPoller
from labsys.worker.process_lock import ProcessLock
from labsys.worker.records import Kind
from labsys.worker.spool import Spool, spool_path
from procedures.recording import Samples
from tests.support import factories
from tests.support.drill import started_drill


@pytest.fixture
def run(db):
    return started_drill(factories.simulator())


def seen():
    return sightings(runs_on_rigs())[0]


def put_samples(held_lease, *times_s):
    for time_s in times_s:
        samples = Samples({name: np.array([float(time_s)]) for name in ("time_s", "voltage_v", "current_a")})
        held_lease.put(Kind.SAMPLES, None, samples, {"time_s": time_s, "attempt": None})


def store(held_lease, records):
    batch = Batch()
    batch.add(Lease.objects.get(), held_lease.series_id, records)
    batch.save()


def stored_times_s(run):
    return recording_of(run.series).rows().time_s.tolist()


def test_of_two_workers_that_saw_a_free_lease_only_one_gets_it(run):
    free = seen()
    assert claim(free, "first").held_lease.fence == 1
    assert claim(free, "second") is None
    assert Run.objects.get().status == "running" and Lease.objects.get().holder == "first"


def test_a_lease_that_was_renewed_at_the_last_moment_is_not_taken(run):
    claim(seen(), "first")
    expired = seen()
    Lease.objects.update(renewals=1)
    assert claim(expired, "second") is None


def test_a_lease_expires_for_whoever_has_watched_it_stand_still(run, monkeypatch):
    now_s = 0.0
    monkeypatch.setattr("labsys.worker.poller.steady_s", lambda: now_s)
    claim(seen(), "on another computer")
    poller = CommandPoller("me", None)
    assert poller.poll({}) == []
    now_s += timing.LEASE_S - 1
    Lease.objects.update(renewals=1)
    assert poller.poll({}) == []
    now_s += timing.LEASE_S - 1
    assert poller.poll({}) == []
    now_s += 2
    assert [free.run_id for free in poller.poll({})] == [run.pk]
    assert CommandPoller("me", "local").poll({}) == []  # not its kind of rig


def test_the_lease_of_a_process_on_this_computer_is_free_the_moment_it_dies(run):
    holder = ProcessLock()
    claim(seen(), holder.name)
    assert CommandPoller("me", None).free(run.pk) is None
    holder._file.close()
    assert CommandPoller("me", None).free(run.pk)


def test_records_that_are_sent_again_are_stored_once(run):
    held_lease = claim(seen(), "first").held_lease
    put_samples(held_lease, 1, 2)
    store(held_lease, held_lease.pending())
    put_samples(held_lease, 3)
    store(held_lease, held_lease.pending())
    assert stored_times_s(run) == [1, 2, 3]


def test_the_next_worker_merges_a_dead_workers_spool_up_to_its_torn_end(run):
    held_lease = claim(seen(), "first").held_lease
    put_samples(held_lease, 1, 2, 3, 4)
    Spool(held_lease).tend(overdue_s=0)
    store(held_lease, held_lease.pending()[:2])
    path = spool_path(run.pk, 1, "first")
    path.write_bytes(path.read_bytes()[:-20])
    claimed = claim(seen(), "second")
    assert stored_times_s(run) == [1, 2, 3]
    assert claimed.after_crash and claimed.lease.checkpoint["time_s"] == 3
    path.unlink()


def test_a_trip_that_reached_only_the_spool_is_not_resumed_by_the_next_worker(run):
    held_lease = claim(seen(), "tripping").held_lease
    held_lease.put(Kind.STATUS, {"status": "tripped", "reason": "Too hot."})
    Spool(held_lease).tend(overdue_s=0)
    assert claim(seen(), "second") is None
    assert Run.objects.get().status_reason == "Too hot." and Lease.objects.get().holder == ""
    spool_path(run.pk, 1, "tripping").unlink()
