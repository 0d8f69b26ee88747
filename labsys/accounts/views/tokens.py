from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST

from labsys.accounts.forms import TokenForm
from labsys.accounts.models import Token
from labsys.accounts.requests import UserRequest, public_url
from labsys.accounts.tokens import issue_token, revoke_token
from labsys.core.forms import errors_on
from labsys.core.listing import list_rows
from labsys.core.roles import Role, allow


@allow(Role.ADMINISTRATOR)
def token_list(request: UserRequest) -> HttpResponse:
    listing = list_rows(
        request,
        Token.objects.select_related("user", "created_by"),
        sorts={"name": "name", "created": "pk", "expires": "expires_at", "used": "last_used_at"},
        default_sort="-created",
        search=["name"],
    )
    return render(request, "accounts/token_list.html", {"listing": listing})


@allow(Role.ADMINISTRATOR)
@never_cache
def token_new(request: UserRequest) -> HttpResponse:
    form = TokenForm(request.POST or None)
    if form.is_valid():
        with errors_on(form):
            token, text = issue_token(request.user, **form.cleaned_data)
            # No redirect: the text would have to be stored on the way.
            api_url = public_url(request, "/api/v1/")
            return render(request, "accounts/token_issued.html", {"token": token, "text": text, "api_url": api_url})
    context = {
        "title": "New API token",
        "intro": "Give it the lowest role that does the job. No token can sign a report, or manage users and tokens.",
        "form": form,
        "submit": "Create the token",
        "cancel_url": reverse("accounts:tokens"),
    }
    return render(request, "core/form_page.html", context)


@allow(Role.ADMINISTRATOR)
@require_POST
def token_revoke(request: UserRequest, pk: int) -> HttpResponse:
    token = get_object_or_404(Token, pk=pk)
    revoke_token(request.user, token)
    messages.success(request, f"The token {token} is revoked.")
    return redirect("accounts:tokens")
