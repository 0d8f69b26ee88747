"""The pages that answer without credentials."""

from typing import Any

from django.contrib import messages
from django.contrib.auth import login
from django.contrib.auth.views import LoginView
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.cache import never_cache

from labsys.accounts.first_start import create_first_administrator, link_is_open
from labsys.accounts.forms import FirstAdministratorForm, LoginForm
from labsys.core.forms import errors_on
from labsys.core.roles import allow


class Login(LoginView):
    template_name = "accounts/login.html"
    form_class = LoginForm

    def form_invalid(self, form: Any) -> HttpResponse:
        response = super().form_invalid(form)
        if form.wait_s:
            response.status_code, response["Retry-After"] = 429, form.wait_s
        return response


@allow(None)
@never_cache
def setup(request: HttpRequest, secret: str) -> HttpResponse:
    if not link_is_open(secret):
        return render(request, "accounts/setup.html", status=404)
    form = FirstAdministratorForm(request.POST or None)
    if form.is_valid():
        with errors_on(form):
            login(request, create_first_administrator(secret, **form.cleaned_data))
            messages.success(request, "Welcome. Name your lab under Settings, and add your colleagues under Users.")
            return redirect("/")
    return render(request, "accounts/setup.html", {"form": form})
