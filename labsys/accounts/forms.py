from typing import Any
from zoneinfo import available_timezones

from django import forms
from django.contrib.auth.forms import AuthenticationForm
from django.contrib.auth.password_validation import validate_password

from labsys.accounts.body_limits import MAX_LOGO_BYTES
from labsys.accounts.models import Token, User
from labsys.accounts.passwords import TooManyAttempts, count_attempt, forget_attempts
from labsys.accounts.requests import address_of
from labsys.accounts.tokens import MAX_DAYS
from labsys.core.models import Lab
from labsys.core.roles import Role

MAX_LOGO_PIXELS = 25_000_000
_WHAT_ROLES_DO = {
    Role.VIEWER: "reads everything and changes nothing",
    Role.TECHNICIAN: "also registers samples, runs tests and drafts reports",
    Role.ENGINEER: "also records deviations, looks after equipment and reviews reports",
    Role.ADMINISTRATOR: "also manages the lab's set-up",
}


def _password_field(label: str, autocomplete: str = "new-password", **options: Any) -> forms.CharField:
    widget = forms.PasswordInput({"autocomplete": autocomplete})
    return forms.CharField(label=label, strip=False, max_length=1000, widget=widget, **options)


def _role_field() -> forms.ChoiceField:
    choices = [(role.value, f"{role.label}: {text}") for role, text in _WHAT_ROLES_DO.items()]
    return forms.ChoiceField(choices=choices, widget=forms.RadioSelect, initial=Role.TECHNICIAN.value)


class LoginForm(AuthenticationForm):
    error_messages = {**AuthenticationForm.error_messages, "invalid_login": "The username or the password is wrong."}
    wait_s = 0

    def clean(self) -> dict[str, Any]:
        if not {"username", "password"} <= set(self.cleaned_data):
            return self.cleaned_data
        assert self.request
        attempt = (self.cleaned_data["username"], address_of(self.request))
        try:
            count_attempt(*attempt)
        except TooManyAttempts as refusal:
            self.wait_s = refusal.wait_s
            raise forms.ValidationError(str(refusal)) from None
        cleaned = super().clean()
        forget_attempts(*attempt)
        return cleaned


class NewPasswordForm(forms.Form):
    password = _password_field("New password", help_text="At least 10 characters. A few unrelated words work well.")
    password_again = _password_field("The same again")

    def __init__(self, *args: Any, owner: User | None = None, **options: Any) -> None:
        super().__init__(*args, **options)
        self.owner = owner

    def clean(self) -> None:
        data = self.cleaned_data
        if "password" not in data:
            return
        if data.pop("password_again", data["password"]) != data["password"]:
            self.add_error("password_again", "The two passwords differ.")
        try:
            validate_password(data["password"], self.owner or User(username=data.get("username", "")))
        except forms.ValidationError as error:
            self.add_error("password", error)


class OwnPasswordForm(NewPasswordForm):
    field_order = ["current"]

    current = _password_field("Present password", "current-password")


class DetailsForm(forms.Form):
    full_name = User._meta.get_field("full_name").formfield()
    email = User._meta.get_field("email").formfield()


class FirstAdministratorForm(DetailsForm, NewPasswordForm):
    field_order = ["username", "full_name", "email"]

    username = User._meta.get_field("username").formfield()


class NewUserForm(FirstAdministratorForm):
    field_order = [*FirstAdministratorForm.field_order, "role"]

    role = _role_field()


class UserForm(DetailsForm):
    role = _role_field()
    is_active = forms.BooleanField(
        label="May log in", required=False, help_text="Untick it when someone leaves. Their name stays in the records."
    )


class TokenForm(forms.Form):
    name = Token._meta.get_field("name").formfield()
    days = forms.IntegerField(label="Valid for, in days", min_value=1, max_value=MAX_DAYS, initial=365)
    role = _role_field()


class LabForm(forms.Form):
    name = forms.CharField(max_length=200, help_text="It heads every report.")
    time_zone = forms.ChoiceField(help_text="For pages and reports.")
    address = Lab._meta.get_field("address").formfield()
    tester_may_approve = forms.BooleanField(
        label="A tester may approve the report on their own run",
        required=False,
        help_text="Leave it unticked to require a second pair of eyes. A lab with one engineer needs it ticked.",
    )
    logo = forms.FileField(
        required=False,
        widget=forms.FileInput({"accept": "image/png,image/jpeg"}),
        help_text=f"PNG or JPEG, at most {MAX_LOGO_BYTES >> 20} MB.",
    )
    remove_logo = forms.BooleanField(label="Remove the logo", required=False)

    def __init__(self, lab: Lab, data: Any, files: Any) -> None:
        typed = ("name", "time_zone", "address", "tester_may_approve")
        super().__init__(data, files, initial={name: getattr(lab, name) for name in typed})
        zones = sorted(available_timezones() - {"localtime"})
        self.fields["time_zone"].choices = [(zone, zone.replace("_", " ")) for zone in zones]  # type: ignore[attr-defined]
        if not lab.logo:
            del self.fields["remove_logo"]

    def clean_logo(self) -> Any:
        logo = self.cleaned_data["logo"]
        if logo and (logo.size > MAX_LOGO_BYTES or not _is_usable_picture(logo)):
            raise forms.ValidationError(
                f"Use a PNG or JPEG picture of at most {MAX_LOGO_BYTES >> 20} MB and {MAX_LOGO_PIXELS // 10**6} "
                "megapixels."
            )
        return logo


def _is_usable_picture(file: Any) -> bool:
    """Return whether the whole picture can be decoded. A truncated logo would break every report."""
    from PIL import Image

    try:
        with Image.open(file, formats=["PNG", "JPEG"]) as image:
            if image.width * image.height > MAX_LOGO_PIXELS:
                return False
            image.load()
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return False
    return True
