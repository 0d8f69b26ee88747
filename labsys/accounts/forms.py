from typing import Any

from django import forms
from django.contrib.auth.password_validation import validate_password

from labsys.accounts.models import User


def password_field(label: str, autocomplete: str = "new-password", **options: Any) -> forms.CharField:
    widget = forms.PasswordInput({"autocomplete": autocomplete})
    return forms.CharField(label=label, strip=False, max_length=1000, widget=widget, **options)


class NewPasswordForm(forms.Form):
    password = password_field("New password", help_text="At least 10 characters. A few unrelated words work well.")
    password_again = password_field("The same again")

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


class FirstAdministratorForm(NewPasswordForm):
    field_order = ["username", "full_name", "email"]

    username = User._meta.get_field("username").formfield()
    full_name = User._meta.get_field("full_name").formfield()
    email = User._meta.get_field("email").formfield()
