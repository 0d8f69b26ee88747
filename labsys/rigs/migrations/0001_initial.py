import django.core.validators
import django.db.models.deletion
import django.utils.timezone
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="Instrument",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("updated_at", models.DateTimeField(auto_now=True, db_index=True)),
                ("name", models.CharField(max_length=100, unique=True)),
                ("model", models.CharField(blank=True, max_length=200, verbose_name="maker and model")),
                ("serial", models.CharField(blank=True, max_length=100, verbose_name="serial number")),
                ("driver", models.CharField(blank=True, max_length=100)),
                ("settings", models.JSONField(blank=True, default=dict)),
                (
                    "voltage_range_v",
                    models.FloatField(
                        blank=True,
                        null=True,
                        validators=[django.core.validators.MinValueValidator(0.0)],
                        verbose_name="voltage range",
                    ),
                ),
                (
                    "voltage_reading_pct",
                    models.FloatField(
                        blank=True,
                        null=True,
                        validators=[django.core.validators.MinValueValidator(0.0)],
                        verbose_name="voltage error, of reading",
                    ),
                ),
                (
                    "voltage_range_pct",
                    models.FloatField(
                        blank=True,
                        null=True,
                        validators=[django.core.validators.MinValueValidator(0.0)],
                        verbose_name="voltage error, of range",
                    ),
                ),
                (
                    "current_range_a",
                    models.FloatField(
                        blank=True,
                        null=True,
                        validators=[django.core.validators.MinValueValidator(0.0)],
                        verbose_name="current range",
                    ),
                ),
                (
                    "current_reading_pct",
                    models.FloatField(
                        blank=True,
                        null=True,
                        validators=[django.core.validators.MinValueValidator(0.0)],
                        verbose_name="current error, of reading",
                    ),
                ),
                (
                    "current_range_pct",
                    models.FloatField(
                        blank=True,
                        null=True,
                        validators=[django.core.validators.MinValueValidator(0.0)],
                        verbose_name="current error, of range",
                    ),
                ),
                (
                    "temperature_error_k",
                    models.FloatField(
                        blank=True,
                        null=True,
                        validators=[django.core.validators.MinValueValidator(0.0)],
                        verbose_name="temperature error",
                    ),
                ),
            ],
            options={
                "ordering": ["name"],
            },
        ),
        migrations.CreateModel(
            name="Calibration",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("updated_at", models.DateTimeField(auto_now=True, db_index=True)),
                ("certificate", models.CharField(max_length=100, verbose_name="certificate number")),
                ("laboratory", models.CharField(blank=True, max_length=200, verbose_name="calibration laboratory")),
                ("calibrated_on", models.DateField()),
                ("due_on", models.DateField(verbose_name="valid until")),
                (
                    "file",
                    models.FileField(
                        blank=True,
                        upload_to="calibrations",
                        validators=[django.core.validators.FileExtensionValidator(["pdf", "png", "jpg", "jpeg"])],
                        verbose_name="certificate file",
                    ),
                ),
                (
                    "instrument",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="calibrations", to="rigs.instrument"
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Rig",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("updated_at", models.DateTimeField(auto_now=True, db_index=True)),
                ("name", models.CharField(max_length=100, unique=True)),
                ("in_service", models.BooleanField(default=True)),
                ("simulated", models.BooleanField(default=False)),
                (
                    "speedup",
                    models.FloatField(
                        default=600,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(1000000.0),
                        ],
                        verbose_name="speed-up",
                    ),
                ),
                ("simulation", models.JSONField(blank=True, default=dict)),
                (
                    "bench",
                    models.SlugField(
                        default="local",
                        help_text="The name that its worker was started with.",
                        verbose_name="bench computer",
                    ),
                ),
                ("cutoff_statement", models.TextField(blank=True, max_length=1000)),
                ("blocked_reason", models.TextField(blank=True)),
                ("instruments", models.ManyToManyField(blank=True, related_name="rigs", to="rigs.instrument")),
            ],
            options={
                "ordering": ["name"],
            },
        ),
        migrations.CreateModel(
            name="ConnectionTest",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("asked_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("started_at", models.DateTimeField(blank=True, null=True)),
                ("ended_at", models.DateTimeField(blank=True, null=True)),
                ("results", models.JSONField(blank=True, default=list)),
                ("refusal", models.TextField(blank=True)),
                (
                    "rig",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE, related_name="connection_test", to="rigs.rig"
                    ),
                ),
            ],
        ),
    ]
