"""Mailing people while the data disk fills up."""

import math

from labsys.operations import health
from labsys.worker.alarms import mail_at_once
from labsys.worker.timing import steady_s
from procedures.steps import DAY_S


class DiskWarning:
    """Mails when room gets short, whenever what is left has halved, when it is gone, and otherwise once a day."""

    def __init__(self) -> None:
        self._mailed: health.Disk | None = None
        self._mailed_s = -math.inf

    def check(self) -> None:
        disk, mailed = health.disk(), self._mailed
        if not disk.is_low:
            if mailed and not health.Disk(int(disk.free_bytes * 0.9), disk.total_bytes).is_low:
                self._mailed = None
            return
        worse = not mailed or (not mailed.is_full and (disk.is_full or disk.free_bytes <= mailed.free_bytes / 2))
        if worse or steady_s() - self._mailed_s > DAY_S:
            if mail_at_once(f"The data disk is {'full' if disk.is_full else 'filling up'}", disk.warning):
                self._mailed, self._mailed_s = disk, steady_s()
        elif mailed and mailed.is_full and not disk.is_full:
            self._mailed = disk  # so that filling up again is news
