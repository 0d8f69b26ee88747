from typing import Any

from django.db import migrations

from labsys.samples.serials import key_of


def fill_keys(apps: Any, schema_editor: Any) -> None:
    samples = apps.get_model("samples", "Sample").objects
    rows = list(samples.only("serial"))
    for sample in rows:
        sample.serial_key = key_of(sample.serial)
    samples.bulk_update(rows, ["serial_key"], batch_size=200)


class Migration(migrations.Migration):
    dependencies = [("samples", "0002_serial_key")]

    operations = [migrations.RunPython(fill_keys, migrations.RunPython.noop)]
