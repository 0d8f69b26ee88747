from django.db import models

from procedures.recording import Label


class Series(models.Model):
    """One recording. Its samples are never edited, and are deleted only if they were just an import's preview."""

    warnings = models.JSONField(default=list, blank=True)  # repairs made when a file was read
    created_at = models.DateTimeField(auto_now_add=True)

    def __str__(self) -> str:
        return f"series {self.pk}"


class Chunk(models.Model):
    """Consecutive samples. A sealed chunk never changes; open ones, the live tail, are merged as they pile up."""

    series = models.ForeignKey(Series, models.PROTECT, related_name="chunks", db_index=False)
    first_row = models.BigIntegerField()
    rows = models.IntegerField()
    start_s = models.FloatField()
    end_s = models.FloatField()
    sealed = models.BooleanField()
    sha256 = models.CharField(max_length=64)
    # From small to large: SQLite reads a row's columns in order.
    coarse_summary = models.BinaryField(default=b"")
    fine_summary = models.BinaryField(default=b"")
    data = models.BinaryField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["series", "first_row"], name="no_sample_is_stored_twice")]
        indexes = [
            models.Index(fields=["series", "end_s", "start_s", "first_row", "sealed"], name="chunks_by_time"),
            models.Index(fields=["series", "sealed", "first_row"], name="open_chunks"),
        ]

    def __str__(self) -> str:
        return f"rows {self.first_row} to {self.first_row + self.rows - 1} of series {self.series_id}"


class Step(models.Model):
    """The label of the samples that have this step count."""

    series = models.ForeignKey(Series, models.PROTECT, related_name="steps", db_index=False)
    count = models.IntegerField()
    role = models.CharField(max_length=100)
    tags = models.JSONField(default=dict, blank=True)
    interrupted = models.BooleanField(default=False)
    void = models.BooleanField(default=False)
    text = models.TextField(blank=True)
    start_s = models.FloatField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["series", "count"], name="one_label_per_step")]
        indexes = [models.Index(fields=["series", "start_s"])]

    def __str__(self) -> str:
        return self.text or self.role

    @property
    def label(self) -> Label:
        return Label(self.role, self.tags, self.interrupted, self.void)
