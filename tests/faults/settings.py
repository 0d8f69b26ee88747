"""The lab's own settings, for processes that also know the drill and have a wall clock that a test can step."""

import datetime
import signal
import time

from django.utils import timezone

from instruments.safety import chamber
from labsys.settings import *  # noqa: F403
from tests.support import drill

drill.register()
chamber.DRIFT_S = 3.0  # in place of a minute

_STEPS_S = [2 * 3600, -5 * 3600]
_true_time, _offset_s = time.time, 0.0


def _step(*_):
    global _offset_s
    _offset_s += _STEPS_S.pop(0)


time.time = lambda: _true_time() + _offset_s
timezone.now = lambda: datetime.datetime.fromtimestamp(time.time(), datetime.UTC)
signal.signal(signal.SIGUSR2, _step)
