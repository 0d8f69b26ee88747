from django.utils import timezone

from instruments.hardware import test_connection
from labsys.celery import app
from labsys.core.use_cases import Conflict, serialised
from labsys.rigs.models import ConnectionTest
from labsys.rigs.wiring import require_idle, sharing_rigs


@app.task
def try_connection(test_id: int) -> None:
    """Runs on the rig's bench computer. No run starts on these instruments until it has ended."""
    mine = ConnectionTest.objects.filter(pk=test_id)
    with serialised():
        test = mine.filter(started_at=None).first()
        if not (test and test.is_pending):
            return
        try:
            require_idle(sharing_rigs(test.rig), "The connection cannot be tested")
        except Conflict as conflict:
            mine.update(ended_at=timezone.now(), refusal=str(conflict))
            return
        mine.update(started_at=timezone.now())
        setups = [instrument.setup for instrument in test.rig.instruments.exclude(driver="")]
    results = [
        {**vars(result), "readings": [reading._asdict() for reading in result.readings]}
        for result in test_connection(setups)
    ]
    mine.update(ended_at=timezone.now(), results=results)
