from django.contrib import messages
from django.http import FileResponse, Http404, HttpResponse
from django.shortcuts import redirect, render

from labsys.accounts.forms import LabForm
from labsys.accounts.requests import UserRequest
from labsys.accounts.use_cases import change_lab
from labsys.core.forms import errors_on
from labsys.core.models import Lab
from labsys.core.roles import Role, allow


@allow(Role.ADMINISTRATOR)
def lab_settings(request: UserRequest) -> HttpResponse:
    lab = Lab.get()
    form = LabForm(lab, request.POST or None, request.FILES or None)
    if form.is_valid():
        with errors_on(form):
            change_lab(request.user, **form.cleaned_data)
            messages.success(request, "The settings are saved. Reports that were issued stay as they are.")
            return redirect("accounts:lab")
    return render(request, "accounts/lab.html", {"title": "Settings", "form": form, "lab": lab})


@allow(Role.VIEWER)
def logo(request: UserRequest) -> FileResponse:
    try:
        file = Lab.get().logo.open("rb")
    except (ValueError, OSError):
        raise Http404 from None
    kind = "png" if file.read(4) == b"\x89PNG" else "jpeg"
    file.seek(0)
    return FileResponse(file, content_type=f"image/{kind}")
