import hashlib
import json
from collections.abc import Mapping
from typing import Any, ClassVar, NoReturn

from django.core.serializers.json import DjangoJSONEncoder
from django.db import models
from django.utils import timezone

from labsys.core.use_cases import actor, serialised


class AppendOnly(models.Model):
    """Rows that never change or go. `labsys.audit.protection` makes the database refuse it too."""

    class Meta:
        abstract = True

    def save(self, *args: Any, **options: Any) -> None:
        if not self._state.adding:
            raise TypeError(f"The table {self._meta.db_table} is append-only.")
        super().save(*args, **options)

    def delete(self, *args: Any, **options: Any) -> NoReturn:
        raise TypeError(f"The table {self._meta.db_table} is append-only.")


class AuditEntry(AppendOnly):
    at = models.DateTimeField()
    actor = models.CharField(max_length=300)
    object_type = models.CharField(max_length=100)
    object_id = models.BigIntegerField()
    object_name = models.TextField()
    action = models.CharField(max_length=100)
    changes_json = models.TextField()  # {field: [old, new]}; text, because the hash covers these very bytes
    sha256 = models.CharField(max_length=64)  # of the entry and the hash before it

    class Meta:
        indexes = [models.Index(fields=["object_type", "object_id"])]

    def __str__(self) -> str:
        return f"{self.actor} {self.action} {self.object_name}"

    @property
    def changes(self) -> dict[str, list[Any]]:
        return dict(json.loads(self.changes_json))

    def digest(self, previous_sha256: str) -> str:
        content = [self.actor, self.object_type, self.object_id, self.object_name, self.action, self.changes_json]
        return hashlib.sha256(
            json.dumps([previous_sha256, f"{self.at.timestamp():.6f}", *content]).encode()
        ).hexdigest()


def record(instance: models.Model, action: str, changes: Mapping[str, Any] | None = None) -> None:
    """Append an entry in the name of the acting user. `changes` maps each field to its old and new value."""
    with serialised():
        previous = AuditEntry.objects.order_by("-pk").values_list("sha256", flat=True).first()
        entry = AuditEntry(
            at=timezone.now(),
            actor=actor.get(),
            object_type=instance._meta.label_lower,
            object_id=instance.pk,
            object_name=str(instance),
            action=action,
            changes_json=json.dumps(changes or {}, cls=DjangoJSONEncoder),
        )
        entry.sha256 = entry.digest(previous or "")
        entry.save()


class Audited(models.Model):
    """Every `save` records what changed. A queryset's `update` does not: call `record` beside it."""

    UNAUDITED: ClassVar[tuple[str, ...]] = ()
    SECRET: ClassVar[tuple[str, ...]] = ()  # the trail says that these changed, not to what

    class Meta:
        abstract = True

    def save(self, *args: Any, **options: Any) -> None:
        with serialised():
            before = self._stored_values()
            super().save(*args, **options)
            after = self._stored_values()
            changes = {
                key: ["…", "…"] if key in self.SECRET else [before.get(key), after.get(key)]
                for key in {**before, **after}
                if before.get(key) != after.get(key) and (before or after[key] not in (None, "", []))
            }
            if changes or not before:
                record(self, "changed" if before else "created", changes)

    def _stored_values(self) -> dict[str, Any]:
        skipped = {"id", "created_at", "updated_at", *self.UNAUDITED}
        names = [field.name for field in self._meta.concrete_fields if field.name not in skipped]
        row = type(self)._base_manager.filter(pk=self.pk).values(*names).first() if self.pk else None
        flat = {}
        for name, value in (row or {}).items():
            flat.update(
                {f"{name}.{key}": item for key, item in value.items()} if isinstance(value, dict) else {name: value}
            )
        return flat
