from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("worker", "0001_initial"),
    ]

    operations = [
        migrations.AddField(
            model_name="chamberhold",
            name="closed_because",
            field=models.CharField(blank=True, default="", max_length=100),
        ),
        migrations.AddField(
            model_name="lease",
            name="trip_order",
            field=models.TextField(blank=True, default=""),
        ),
        migrations.AddField(
            model_name="lease",
            name="watched",
            field=models.BooleanField(default=False),
        ),
    ]
