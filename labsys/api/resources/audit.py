from dataclasses import asdict
from typing import Annotated, Any

from rest_framework.decorators import action

from labsys.api.pagination import Lookup, Moment, PageQuery
from labsys.api.request_models import ABSENT, Id
from labsys.api.serializers import ReadOnlySerializer, Typed
from labsys.api.views import Resource, operation
from labsys.audit.chain import Chain, check_chain
from labsys.audit.models import AuditEntry
from labsys.core.roles import Role


class AuditEntrySerializer(ReadOnlySerializer):
    changes = Typed(dict[str, list[Any]], help_text="By field, the old and the new value.")

    class Meta:
        model = AuditEntry
        fields = ["id", "at", "actor", "object_type", "object_id", "object_name", "action", "changes", "sha256"]


class AuditQuery(PageQuery):
    object_type: str = ABSENT
    """Such as campaigns.run."""
    object_id: Id = ABSENT
    actor: str = ABSENT
    since: Annotated[Moment, Lookup("at__gte")] = ABSENT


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
