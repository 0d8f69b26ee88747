"""The originals of imports, and saved reading options."""

from typing import Any

from django.http import FileResponse
from rest_framework.decorators import action

from instruments.files import ReadOptions
from labsys.api.files import ANY_FILE
from labsys.api.pagination import ChangesQuery, PageQuery
from labsys.api.request_models import ABSENT, Id
from labsys.api.serializers import ReadOnlySerializer, Typed, person
from labsys.api.views import Resource, operation
from labsys.core.roles import Role
from labsys.imports import use_cases
from labsys.imports.models import SavedMapping, SourceFile


class SourceFileSerializer(ReadOnlySerializer):
    uploaded_by = person()
    summary = Typed(dict[str, Any], help_text="As `labsys inspect --json` gives it; empty until the file is read.")

    class Meta:
        model = SourceFile
        fields = ["id", "run", "name", "size_bytes", "sha256", "uploaded_by", "uploaded_at", "summary", "current"]
        fields += ["removed"]
        extra_kwargs = {"current": {"help_text": "The run's present series comes from it."}}


class SourceFileQuery(PageQuery):
    run: Id = ABSENT
    sha256: str = ABSENT


class SourceFiles(Resource):
    queryset = SourceFile.objects.select_related("uploaded_by")

    @operation(Role.VIEWER, SourceFileSerializer, query=SourceFileQuery)
    def list(self) -> Any:
        """List uploaded files."""
        return self.rows()

    @action(["get"], detail=True)
    @operation(Role.VIEWER, (ANY_FILE,))
    def original(self) -> FileResponse:
        """Download a file, byte for byte as it was uploaded."""
        source = self.row()
        return FileResponse(source.path.open("rb"), as_attachment=True, filename=source.name, content_type=ANY_FILE)

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, None, status=204)
    def remove(self) -> None:
        """Take a file out of its import. One that an evaluation rests on is kept."""
        use_cases.remove_file(self.user, self.row())


class MappingSerializer(ReadOnlySerializer):
    options = Typed(ReadOptions)

    class Meta:
        model = SavedMapping
        fields = ["id", "name", "header_sha256", "options", "created_at", "updated_at"]


class MappingQuery(ChangesQuery):
    name: str = ABSENT
    header_sha256: str = ABSENT


class Mappings(Resource):
    queryset = SavedMapping.objects.all()

    @operation(Role.VIEWER, MappingSerializer, query=MappingQuery)
    def list(self) -> Any:
        """List saved reading options."""
        return self.rows()

    @action(["post"], detail=True)
    @operation(Role.TECHNICIAN, None, status=204)
    def forget(self) -> None:
        """Delete saved reading options."""
        use_cases.forget_mapping(self.user, self.row())
