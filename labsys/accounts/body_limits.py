"""How large a request may be, decided from its headers alone."""

from importlib import import_module
from typing import Any

from django.conf import settings
from django.contrib.auth import get_user
from django.http import HttpRequest
from django.urls import Resolver404, resolve

from labsys.accounts.problems import API_PREFIX
from labsys.accounts.tokens import token_in
from labsys.core.roles import Role, has_role

MAX_PLAIN_BYTES = 2**20
MAX_LOGO_BYTES = 5 * 2**20
MAX_ATTACHMENT_BYTES = 20 * 2**20

# The views that take a file: who may send it, and how large it may be. An app can add its own in its urls.py.
UPLOADS = {
    "accounts:lab": (Role.ADMINISTRATOR, MAX_LOGO_BYTES),
    "campaigns:new-note": (Role.TECHNICIAN, MAX_ATTACHMENT_BYTES),
}


def body_refusal(request: HttpRequest, size_bytes: int) -> str:
    """Return why a request body of this size is refused, or "" if it is allowed."""
    if size_bytes <= MAX_PLAIN_BYTES:
        return ""
    try:
        upload = UPLOADS.get(resolve(request.path_info).view_name)
    except Resolver404:
        upload = None
    if not upload or request.content_type != "multipart/form-data":
        return f"A request to this address can have at most {MAX_PLAIN_BYTES >> 20} MB."
    role, file_bytes = upload
    if not has_role(_sender(request), role):
        return f"A request of more than {MAX_PLAIN_BYTES >> 20} MB needs valid credentials with the role {role}."
    if size_bytes > file_bytes + MAX_PLAIN_BYTES:
        return f"The file can have at most {file_bytes >> 20} MB."
    return ""


def _sender(request: HttpRequest) -> Any:
    if request.path_info.startswith(API_PREFIX):
        token = token_in(request.headers.get("Authorization", ""))
        if token and token.state == "valid":
            return token.user
    sessions = import_module(settings.SESSION_ENGINE).SessionStore
    request.session = sessions(request.COOKIES.get(settings.SESSION_COOKIE_NAME))
    return get_user(request)
