from dataclasses import asdict
from functools import cached_property
from typing import Annotated, Any

from django.db.models import Q
from rest_framework import serializers
from rest_framework.decorators import action

from labsys.accounts.actors import actors_called, users_by_actor
from labsys.api.pagination import Lookup, Moment, PageQuery
from labsys.api.request_models import ABSENT, Id
from labsys.api.serializers import ReadOnlySerializer, Typed
from labsys.api.views import Resource, operation
from labsys.audit.chain import Chain, check_chain
from labsys.audit.models import AuditEntry
from labsys.core.roles import Role


class AuditEntrySerializer(ReadOnlySerializer):
    changes = Typed(dict[str, list[Any]], help_text="By field, the old and the new value.")
    actor_name = serializers.SerializerMethodField(help_text="The name that runs and reports show for the actor.")

    class Meta:
        model = AuditEntry
        fields = ["id", "at", "actor", "object_type", "object_id", "object_name", "action", "changes", "sha256"]
        fields += ["actor_name"]

    def get_actor_name(self, entry: AuditEntry) -> str:
        return str(self._users.get(entry.actor, entry.actor))

    @cached_property
    def _users(self) -> dict[str, Any]:
        page: Any = self.root.instance
        return users_by_actor(entry.actor for entry in page)


class AuditQuery(PageQuery):
    object_type: str = ABSENT
    """Such as campaigns.run."""
    object_id: Id = ABSENT
    actor: str = ABSENT
    """As the entries have it, or the name that runs and reports show."""
    since: Annotated[Moment, Lookup("at__gte")] = ABSENT

    def condition(self, name: str, value: Any) -> Q:
        return super().condition(name, actors_called(value) if name == "actor" else value)


class Audit(Resource):
    queryset = AuditEntry.objects.all()

    @operation(Role.ENGINEER, AuditEntrySerializer, query=AuditQuery)
    def list(self) -> Any:
        """List the audit trail."""
        return self.rows()

    @action(["get"], detail=False)
    @operation(Role.ENGINEER, Chain)
    def check(self) -> dict[str, Any]:
        """Check the audit trail's hash chain. `broken_at` is null if it is intact."""
        return asdict(check_chain())
