from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("samples", "0001_initial")]

    operations = [
        migrations.AddField(
            model_name="sample",
            name="serial_key",
            field=models.CharField(blank=True, db_index=True, editable=False, max_length=200),
        ),
        migrations.AlterField(
            model_name="sample",
            name="received_on",
            field=models.DateField(blank=True, null=True, verbose_name="date of receipt"),
        ),
    ]
