"""The list of the lab's own procedures, each one's revisions, and the editor."""

from django.contrib import messages
from django.core.files.uploadedfile import UploadedFile
from django.db.models import Max
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST

from instruments.files.written_procedures import read_text
from labsys.accounts.requests import UserRequest
from labsys.core.forms import errors_on, whole_numbers
from labsys.core.listing import list_rows
from labsys.core.roles import Role, allow
from labsys.written import use_cases
from labsys.written.display import shown_lines
from labsys.written.examples import example_texts
from labsys.written.forms import EditorForm
from labsys.written.models import Revision, WrittenProcedure
from labsys.written.preview import preview_of
from procedures.errors import InputError
from procedures.written.compiling import compile_procedure
from procedures.written.profile_tables import with_profile
from procedures.written.words import TextError

_FIRST_TEXT = "Title: New procedure\nRest for 10 minutes\n"
_SAVED = ("text", "note", "based_on")


@allow(Role.VIEWER)
def procedure_list(request: UserRequest) -> HttpResponse:
    rows = WrittenProcedure.objects.select_related("released").defer("released__text")
    listing = list_rows(
        request,
        rows.annotate(latest_number=Max("revisions__number")),
        sorts={"title": "title", "changed": "updated_at"},
        default_sort="title",
        search=["title"],
    )
    examples = {key: compile_procedure(text) for key, text in example_texts().items()}
    return render(request, "written/procedure_list.html", {"listing": listing, "examples": examples})


@allow(Role.VIEWER)
def procedure_detail(request: UserRequest, pk: int) -> HttpResponse:
    written = get_object_or_404(WrittenProcedure, pk=pk)
    revisions = written.revisions.select_related("author").prefetch_related("releases__by")
    shown, against = (
        revisions.filter(number__in=whole_numbers(request.GET.getlist(key))).first() for key in ("revision", "against")
    )
    shown = shown or written.latest
    if "against" not in request.GET:  # what a release would change, or else what this revision did
        is_draft = written.released and written.released.number < shown.number
        against = written.released if is_draft else revisions.filter(number__lt=shown.number).last()
    lines, listed = shown_lines(shown.text, against.text if against else None), revisions.defer("text").reverse()
    context = {"written": written, "shown": shown, "against": against, "revisions": listed, "lines": lines}
    return render(request, "written/procedure.html", context)


@allow(Role.VIEWER)
def revision_text(request: UserRequest, pk: int, number: int) -> HttpResponse:
    revision = get_object_or_404(Revision, written=pk, number=number)
    headers = {"Content-Disposition": f'attachment; filename="{revision.procedure_id}.txt"'}
    return HttpResponse(revision.text, content_type="text/plain; charset=utf-8", headers=headers)


@allow(Role.TECHNICIAN)
def procedure_edit(request: UserRequest, pk: int | None = None) -> HttpResponse:
    written = get_object_or_404(WrittenProcedure, pk=pk) if pk else None
    latest = written.latest if written else None
    text = latest.text if latest else example_texts().get(request.GET.get("example", ""), _FIRST_TEXT)
    initial = {"text": text, "based_on": latest and latest.number}
    form = EditorForm(request.POST.copy() or None, request.FILES or None, initial=initial)
    if form.is_valid():
        given = form.cleaned_data
        with errors_on(form):
            if "add-profile" in request.POST:
                form.data["text"] = _with_uploaded_profile(given["text"], given["profile"])  # type: ignore[index]
            else:
                form.data["based_on"] = initial["based_on"]  # type: ignore[index]
                return redirect(use_cases.save_revision(request.user, written, *(given[key] for key in _SAVED)))
    return render(request, "written/editor.html", {"form": form, "written": written})


def _with_uploaded_profile(text: str, file: UploadedFile | None) -> str:
    if file is None:
        raise InputError("Choose a CSV file first.", field="profile")
    try:
        return with_profile(use_cases.tidied(text), str(file.name), read_text(file, str(file.name)))
    except InputError as error:
        raise InputError(str(error), field="profile") from None


@allow(Role.TECHNICIAN)
@require_POST
def preview(request: UserRequest) -> HttpResponse:
    form, context = EditorForm(request.POST), dict[str, object]()
    form.is_valid()
    try:
        procedure = compile_procedure(use_cases.tidied(request.POST.get("text", "")))
        context["preview"] = preview_of(procedure, form.cleaned_data.get("battery_type"))
    except InputError as error:
        context |= {"fault": str(error), "line": error.line if isinstance(error, TextError) else ""}
    return render(request, "written/preview.html", context)


@allow(Role.ENGINEER)
@require_POST
def release(request: UserRequest, pk: int, number: int) -> HttpResponse:
    revision = get_object_or_404(Revision, written=pk, number=number)
    try:
        use_cases.release_revision(request.user, revision)
        messages.success(request, f"Revision {number} is released. Technicians find it under “Start a test”.")
    except InputError as error:
        messages.error(request, str(error))
    return redirect(revision)


@allow(Role.ENGINEER)
@require_POST
def withdraw(request: UserRequest, pk: int) -> HttpResponse:
    written = get_object_or_404(WrittenProcedure, pk=pk)
    try:
        use_cases.withdraw_procedure(request.user, written)
    except InputError as error:
        messages.error(request, str(error))
    return redirect(written)
