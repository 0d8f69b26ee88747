from django.http import FileResponse, Http404, HttpResponse, StreamingHttpResponse
from django.shortcuts import get_object_or_404, render

from labsys.accounts.requests import UserRequest
from labsys.core.roles import Role, allow
from labsys.imports.exports import export_response
from labsys.imports.models import SourceFile
from labsys.runs.models import Run


@allow(Role.VIEWER)
def panel(request: UserRequest, pk: int) -> HttpResponse:
    return render(request, "imports/run_panel.html", {"run": get_object_or_404(Run, pk=pk)})


@allow(Role.VIEWER)
def original(request: UserRequest, pk: int, file_id: int) -> FileResponse:
    source = get_object_or_404(SourceFile, run=pk, pk=file_id)
    if not source.path.is_file():
        raise Http404
    return FileResponse(
        source.path.open("rb"), as_attachment=True, filename=source.name, content_type="application/octet-stream"
    )


@allow(Role.VIEWER)
def export(request: UserRequest, pk: int, name: str) -> StreamingHttpResponse:
    response = export_response(get_object_or_404(Run, pk=pk), name)
    if response is None:
        raise Http404
    return response
