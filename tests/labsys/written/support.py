"""A text for `factories.LEAD`, which `reports.capacity_recording` follows: it gives 208 Ah."""

from labsys.written.use_cases import release_revision, save_revision
from tests.support import factories

TEXT = """\
Title: Quick <b>check</b>
Parameter rest_h = 2
Charge at 20 A for 12 hours
Rest for rest_h hours
Discharge at IN until 1.7 V per cell as check
Result capacity_ah = check.discharge_ah
Require capacity_ah >= nominal_capacity_ah
"""


def released(text=TEXT, written=None):
    revision = save_revision(factories.user(), written, text)
    release_revision(factories.user("engineer"), revision)
    return revision
