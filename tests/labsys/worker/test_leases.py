import numpy as np
import pytest

from labsys.campaigns.models import Run
from labsys.series.reading import recording_of
from labsys.worker import timing
from labsys.worker.leases import claim, runs_on_rigs, sightings
from labsys.worker.lookout import Lookout
from labsys.worker.models import Lease
from labsys.worker.presence import Presence
from labsys.worker.records import Kind
from labsys.worker.spool import Spool, spool_path
from labsys.worker.storing import Batch
from procedures.recording import Samples
from tests.support import factories
from tests.support.drill import started_drill


@pytest.fixture
def run(db):
    return started_drill(factories.simulator())


def seen():
    return sightings(runs_on_rigs())[0]


def put_samples(tenure, *times_s):
    for time_s in times_s:
        samples = Samples({name: np.array([float(time_s)]) for name in ("time_s", "voltage_v", "current_a")})
        tenure.put(Kind.SAMPLES, None, samples, {"time_s": time_s, "attempt": None})


def store(tenure, records):
    batch = Batch()
    batch.add(Lease.objects.get(), tenure.series_id, records)
    batch.save()


def stored_times_s(run):
    return recording_of(run.series).rows().time_s.tolist()


def test_of_two_workers_that_saw_a_free_lease_only_one_gets_it(run):
    free = seen()
    assert claim(free, "first").tenure.fence == 1
    assert claim(free, "second") is None
    assert Run.objects.get().status == "running" and Lease.objects.get().holder == "first"


def test_a_lease_that_was_renewed_at_the_last_moment_is_not_taken(run):
    claim(seen(), "first")
    expired = seen()
    Lease.objects.update(renewals=1)
    assert claim(expired, "second") is None


def test_a_lease_expires_for_whoever_has_watched_it_stand_still(run, monkeypatch):
    now_s = 0.0
    monkeypatch.setattr("labsys.worker.lookout.steady_s", lambda: now_s)
    claim(seen(), "on another computer")
    lookout = Lookout("me", None)
    assert lookout.look({}) == []
    now_s += timing.LEASE_S - 1
    Lease.objects.update(renewals=1)
    assert lookout.look({}) == []
    now_s += timing.LEASE_S - 1
    assert lookout.look({}) == []
    now_s += 2
    assert [free.run_id for free in lookout.look({})] == [run.pk]
    assert Lookout("me", "local").look({}) == []  # not its kind of rig


def test_the_lease_of_a_process_on_this_computer_is_free_the_moment_it_dies(run):
    holder = Presence()
    claim(seen(), holder.name)
    assert Lookout("me", None).free(run.pk) is None
    holder._file.close()
    assert Lookout("me", None).free(run.pk)


def test_records_that_are_sent_again_are_stored_once(run):
    tenure = claim(seen(), "first").tenure
    put_samples(tenure, 1, 2)
    store(tenure, tenure.pending())
    put_samples(tenure, 3)
    store(tenure, tenure.pending())
    assert stored_times_s(run) == [1, 2, 3]


def test_the_next_worker_merges_a_dead_workers_spool_up_to_its_torn_end(run):
    tenure = claim(seen(), "first").tenure
    put_samples(tenure, 1, 2, 3, 4)
    Spool(tenure).tend(overdue_s=0)
    store(tenure, tenure.pending()[:2])
    path = spool_path(run.pk, 1, "first")
    path.write_bytes(path.read_bytes()[:-20])
    claimed = claim(seen(), "second")
    assert stored_times_s(run) == [1, 2, 3]
    assert claimed.after_crash and claimed.lease.checkpoint["time_s"] == 3
    path.unlink()


def test_a_trip_that_reached_only_the_spool_is_not_resumed_by_the_next_worker(run):
    tenure = claim(seen(), "tripping").tenure
    tenure.put(Kind.STATUS, {"status": "tripped", "reason": "Too hot."})
    Spool(tenure).tend(overdue_s=0)
    assert claim(seen(), "second") is None
    assert Run.objects.get().status_reason == "Too hot." and Lease.objects.get().holder == ""
    spool_path(run.pk, 1, "tripping").unlink()
