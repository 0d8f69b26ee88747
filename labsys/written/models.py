from typing import Any

from django.db import models
from django.urls import reverse

from labsys.accounts.models import User
from labsys.audit.models import AppendOnly, Audited
from labsys.core.models import Stamped
from procedures.catalogue import WRITTEN_PREFIX
from procedures.procedure import Procedure
from procedures.terms import WrittenText
from procedures.written.program import LANGUAGE_VERSION


class WrittenProcedure(Audited, Stamped):
    """One of the lab's own procedures. New runs take its `released` revision."""

    title = models.CharField(max_length=100)  # of the latest revision
    released = models.OneToOneField("Revision", models.PROTECT, null=True, blank=True, related_name="+")

    class Meta:
        ordering = ["title", "pk"]

    def __str__(self) -> str:
        return self.title

    def get_absolute_url(self) -> str:
        return reverse("written:procedure", args=[self.pk])

    @property
    def procedure_id(self) -> str:
        """In an order, this stands for whichever revision is released at the time."""
        return f"{WRITTEN_PREFIX}{self.pk}"

    @property
    def released_number(self) -> int | None:
        return self.released.number if self.released else None

    @property
    def latest(self) -> "Revision":
        return self.revisions.latest("number")


class Revision(AppendOnly):
    """One version of a procedure's text. A run names its revision in its procedure id, so nothing can change it."""

    written = models.ForeignKey(WrittenProcedure, models.PROTECT, related_name="revisions")
    number = models.PositiveIntegerField()
    text = models.TextField()
    language = models.PositiveSmallIntegerField(default=LANGUAGE_VERSION)
    note = models.CharField("what changed", max_length=500, blank=True)
    author = models.ForeignKey(User, models.PROTECT, related_name="+")
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        ordering = ["number"]
        constraints = [models.UniqueConstraint(fields=["written", "number"], name="one_revision_per_number")]

    def __str__(self) -> str:
        return f"revision {self.number}"

    def get_absolute_url(self) -> str:
        return reverse("written:procedure", args=[self.written_id], query={"revision": self.number})

    @property
    def procedure_id(self) -> str:
        return f"{WRITTEN_PREFIX}{self.written_id}-r{self.number}"

    @property
    def written_text(self) -> WrittenText:
        return WrittenText(text=self.text, revision=self.number, language=self.language)

    @property
    def procedure(self) -> Procedure[Any]:
        return self.written_text.compiled(self.procedure_id)


class Release(AppendOnly):
    """An engineer's approval of a revision for use."""

    revision = models.ForeignKey(Revision, models.PROTECT, related_name="releases")
    by = models.ForeignKey(User, models.PROTECT, related_name="+")
    at = models.DateTimeField(auto_now_add=True)

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return f"release of {self.revision}"
