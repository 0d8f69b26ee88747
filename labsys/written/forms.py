from django import forms

from labsys.samples.models import BatteryType


class EditorForm(forms.Form):
    text = forms.CharField(
        strip=False,
        required=False,
        widget=forms.Textarea({"spellcheck": "false", "wrap": "off", "autocapitalize": "off", "autocomplete": "off"}),
    )
    note = forms.CharField(label="What changed", max_length=500, required=False)
    based_on = forms.IntegerField(required=False, widget=forms.HiddenInput)
    battery_type = forms.ModelChoiceField(
        BatteryType.objects.all(), label="Try it on", required=False, empty_label="An example battery"
    )
    profile = forms.FileField(
        label="A profile from a CSV file",
        required=False,
        help_text="Headed duration_s or time_s, and current_a or power_w. Positive charges.",
    )
