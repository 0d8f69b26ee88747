from typing import Any

from django.db import migrations


def fill_serials(apps: Any, schema_editor: Any) -> None:
    """Until now a report printed the serial numbers that its runs had frozen."""
    printed, covered = (
        apps.get_model("reports", "PrintedSerial"),
        apps.get_model("reports", "Report").evaluations.through,
    )
    found = covered.objects.values_list("report", "evaluation__run__sample", "evaluation__run__sample_facts")
    distinct = dict.fromkeys((report, sample, facts["serial"]) for report, sample, facts in found)
    rows = [printed(report_id=report, sample_id=sample, serial=serial) for report, sample, serial in distinct]
    printed.objects.bulk_create(rows, batch_size=200)


class Migration(migrations.Migration):
    dependencies = [("reports", "0002_sealing_and_numbers")]

    operations = [migrations.RunPython(fill_serials, migrations.RunPython.noop)]
