"""Files in requests and answers."""

from collections.abc import Iterator
from typing import Annotated, Any

from django import forms
from django.core.files.uploadedfile import UploadedFile
from django.db.models.fields.files import FieldFile
from django.http import FileResponse, Http404, StreamingHttpResponse
from django.utils.http import content_disposition_header
from pydantic import AfterValidator, WithJsonSchema

from labsys.api.errors import Refusal

ANY_FILE = "application/octet-stream"


def _is_a_file(value: Any) -> Any:
    if not isinstance(value, UploadedFile):
        raise ValueError("must be a file")
    return value


Upload = Annotated[Any, AfterValidator(_is_a_file), WithJsonSchema({"type": "string", "format": "binary"})]


def cleaned(form: forms.Form) -> dict[str, Any]:
    """Validate an upload with the form that the page uses, and return the cleaned data."""
    if not form.is_valid():
        raise Refusal({"" if name == "__all__" else name: str(errors[0]) for name, errors in form.errors.items()})
    return form.cleaned_data


def download(pieces: Iterator[bytes], media_type: str, name: str) -> StreamingHttpResponse:
    headers = {"Content-Disposition": content_disposition_header(True, name) or ""}
    return StreamingHttpResponse(pieces, media_type, headers=headers)


def stored_file(file: FieldFile, name: str = "") -> FileResponse:
    if not file:
        raise Http404("There is no file.")
    return FileResponse(file.open("rb"), as_attachment=True, filename=name, content_type=ANY_FILE)
