from typing import Any

from django import forms

from labsys.reports.models import Report


class ApprovalForm(forms.Form):
    acknowledged = forms.MultipleChoiceField(
        label="I acknowledge that these checks are unverified", widget=forms.CheckboxSelectMultiple, required=False
    )
    password = forms.CharField(
        label="Your password", strip=False, widget=forms.PasswordInput({"autocomplete": "current-password"})
    )
    content_sha256 = forms.CharField(widget=forms.HiddenInput)

    def __init__(self, report: Report, data: Any = None) -> None:
        super().__init__(data, initial={"content_sha256": report.content_sha256})
        checks = report.unverified_checks
        where = "" if report.run_id else "{serial}, {procedure}, "
        field = self.fields["acknowledged"]
        assert isinstance(field, forms.MultipleChoiceField)
        field.choices = [(c["key"], (where + "{clause} {text}: {measured}").format_map(c)) for c in checks]
        if not checks:
            del self.fields["acknowledged"]


class ReturnForm(forms.Form):
    comments = forms.CharField(widget=forms.Textarea, max_length=5000)


class ReasonForm(forms.Form):
    reason = forms.CharField(widget=forms.Textarea, max_length=2000)


class TextsForm(forms.Form):
    customer = forms.CharField(
        widget=forms.Textarea,
        max_length=1000,
        required=False,
        help_text="Name and address. Leave it empty to print the customer that was recorded with the runs.",
    )
    place = forms.CharField(
        label="Place of testing",
        max_length=500,
        required=False,
        help_text="For an imported test, or one that was done outside the lab.",
    )
    remarks = forms.CharField(
        widget=forms.Textarea, max_length=10_000, required=False, help_text="Printed in a section of their own."
    )


class NumbersForm(forms.Form):
    references = forms.CharField(
        label="Given out since the backup",
        widget=forms.Textarea,
        max_length=5000,
        help_text="The last report number of each year, and each revision, such as 2026-0015 and 2026-0007-R2. "
        "If nothing was issued since, type none. If in doubt, give a higher number: a gap does no harm.",
    )

    def clean_references(self) -> list[str]:
        return list(self.cleaned_data["references"].replace(",", " ").split())
