"""People: everyone's own account, and the administrator's list."""

from django.contrib import messages
from django.contrib.auth import update_session_auth_hash
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse

from labsys.accounts import forms, use_cases
from labsys.accounts.models import User
from labsys.accounts.requests import UserRequest
from labsys.core.forms import errors_on
from labsys.core.listing import Filter, list_rows
from labsys.core.roles import Role, allow


@allow(Role.VIEWER)
def account(request: UserRequest) -> HttpResponse:
    user, action = request.user, request.POST.get("action")
    initial = {"full_name": user.full_name, "email": user.email}
    details = forms.DetailsForm(request.POST if action == "details" else None, initial=initial)
    password = forms.OwnPasswordForm(request.POST if action == "password" else None, owner=user)
    if details.is_valid():
        with errors_on(details):
            use_cases.change_own_details(user, **details.cleaned_data)
            messages.success(request, "Your details are saved.")
            return redirect("accounts:account")
    if password.is_valid():
        with errors_on(password):
            use_cases.change_own_password(user, **password.cleaned_data)
            update_session_auth_hash(request, user)
            messages.success(request, "Your password is changed, and you are logged out everywhere else.")
            return redirect("accounts:account")
    return render(request, "accounts/account.html", {"details": details, "password": password})


@allow(Role.ADMINISTRATOR)
def user_list(request: UserRequest) -> HttpResponse:
    listing = list_rows(
        request,
        User.objects.people(),
        sorts={"username": "username", "name": "full_name", "role": "role", "seen": "last_login"},
        default_sort="username",
        search=["username", "full_name", "email"],
        filters=[Filter("role", "Role", "role", Role.choices)],
    )
    return render(request, "accounts/user_list.html", {"listing": listing})


@allow(Role.ADMINISTRATOR)
def user_new(request: UserRequest) -> HttpResponse:
    form = forms.NewUserForm(request.POST or None)
    if form.is_valid():
        with errors_on(form):
            added = use_cases.add_user(request.user, **form.cleaned_data)
            messages.success(request, f"{added} can log in now, and change the password on their own page.")
            return redirect("accounts:users")
    context = {"title": "New user", "form": form, "submit": "Add", "cancel_url": reverse("accounts:users")}
    return render(request, "core/form_page.html", context)


@allow(Role.ADMINISTRATOR)
def user_edit(request: UserRequest, pk: int) -> HttpResponse:
    person = get_object_or_404(User.objects.people(), pk=pk)
    initial = {name: getattr(person, name) for name in forms.UserForm.base_fields}
    form = forms.UserForm(request.POST or None, initial=initial)
    if form.is_valid():
        with errors_on(form):
            changed = use_cases.change_user(request.user, User.objects.get(pk=pk), **form.cleaned_data)
            messages.success(request, f"{changed} is saved.")
            stepped_down = changed == request.user and changed.role != Role.ADMINISTRATOR
            return redirect("/" if stepped_down else "accounts:users")
    context = {"title": person.username, "person": person, "form": form, "cancel_url": reverse("accounts:users")}
    return render(request, "accounts/user.html", context)


@allow(Role.ADMINISTRATOR)
def user_password(request: UserRequest, pk: int) -> HttpResponse:
    person = get_object_or_404(User.objects.people(), pk=pk)
    if person == request.user:  # there it takes the present password
        return redirect("accounts:account")
    form = forms.NewPasswordForm(request.POST or None, owner=person)
    if form.is_valid():
        use_cases.reset_password(request.user, person, **form.cleaned_data)
        messages.success(request, f"{person} has a new password, and is logged out everywhere.")
        return redirect("accounts:users")
    context = {
        "title": f"New password for {person.username}",
        "intro": "Ask them to change it at once: whoever knows an engineer's password can sign in their name.",
        "form": form,
        "cancel_url": reverse("accounts:user", args=[pk]),
    }
    return render(request, "core/form_page.html", context)
