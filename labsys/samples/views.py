import segno
from django.contrib import messages
from django.db.models import Count
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse

from labsys.accounts.requests import UserRequest
from labsys.core.forms import errors_on, whole_numbers
from labsys.core.listing import Filter, list_rows
from labsys.core.roles import Role, allow
from labsys.samples.display import shown_values
from labsys.samples.forms import BatteryTypeForm, ReceiptForm, RegisterForm, SampleForm
from labsys.samples.measurements import Measurements
from labsys.samples.models import BatteryType, Sample
from labsys.samples.needed_ratings import needed_ratings
from labsys.samples.use_cases import register_samples, save_battery_type, save_sample
from procedures.description import choices_of
from procedures.presentation import format_choice
from procedures.ratings import Chemistry, Ratings

CHEMISTRIES = [(chemistry, format_choice(chemistry)) for chemistry in choices_of(Chemistry)]


@allow(Role.VIEWER)
def type_list(request: UserRequest) -> HttpResponse:
    listing = list_rows(
        request,
        BatteryType.objects.annotate(sample_count=Count("samples")),
        sorts={"name": "name", "maker": "maker", "samples": "sample_count"},
        default_sort="maker",
        search=["name", "maker"],
        filters=[Filter("chemistry", "Chemistry", "ratings__chemistry", CHEMISTRIES)],
    )
    return render(request, "samples/type_list.html", {"listing": listing})


@allow(Role.VIEWER)
def type_detail(request: UserRequest, pk: int) -> HttpResponse:
    battery_type = get_object_or_404(BatteryType, pk=pk)
    context = {
        "type": battery_type,
        "ratings": shown_values(Ratings, battery_type.ratings),
        "samples": battery_type.samples.order_by("-pk")[:15],
        "sample_count": battery_type.samples.count(),
    }
    return render(request, "samples/type.html", context)


@allow(Role.TECHNICIAN)
def type_edit(request: UserRequest, pk: int | None = None) -> HttpResponse:
    battery_type = get_object_or_404(BatteryType, pk=pk) if pk else BatteryType()
    title = f"Edit {battery_type}" if pk else "New battery type"
    form = BatteryTypeForm(request.POST or None, battery_type)
    if form.is_bound and (ratings := form.ratings()):
        with errors_on(form):
            names = {key: form.cleaned_data[key] for key in ("maker", "name")}
            return redirect(save_battery_type(request.user, battery_type, ratings=ratings, **names))
    context = {"title": title, "form": form, "needed": needed_ratings(), "type": battery_type}
    return render(request, "samples/type_form.html", context)


@allow(Role.VIEWER)
def sample_list(request: UserRequest) -> HttpResponse:
    types = [(str(battery_type.pk), str(battery_type)) for battery_type in BatteryType.objects.defer("ratings")]
    listing = list_rows(
        request,
        Sample.objects.select_related("battery_type"),
        sorts={
            "serial": "serial",
            "type": "battery_type__name",
            "customer": "customer",
            "received": "received_on",
            "registered": "pk",
        },
        default_sort="-registered",
        search=["serial", "customer", "external_id"],
        filters=[Filter("type", "Battery type", "battery_type", types)],
    )
    return render(request, "samples/sample_list.html", {"listing": listing})


@allow(Role.VIEWER)
def sample_detail(request: UserRequest, pk: int) -> HttpResponse:
    sample = get_object_or_404(Sample.objects.select_related("battery_type"), pk=pk)
    context = {
        "sample": sample,
        "measurements": shown_values(Measurements, sample.measurements),
        "runs": sample.runs.select_related("campaign", "sample", "rig").order_by("-pk"),
        "observations": sample.observations.select_related("author"),
    }
    return render(request, "samples/sample.html", context)


@allow(Role.TECHNICIAN)
def sample_register(request: UserRequest) -> HttpResponse:
    if not BatteryType.objects.exists():
        messages.warning(request, "Enter the battery type first; then register its samples.")
        return redirect("samples:new-type")
    types = list(BatteryType.objects.values_list("pk", flat=True)[:2])
    only_type = types[0] if len(types) == 1 else None
    initial = {"battery_type": request.GET.get("type", only_type), "serials": request.GET.get("serial")}
    form = RegisterForm(request.POST or None, initial=initial)
    if form.is_valid():
        with errors_on(form):
            samples = register_samples(request.user, **form.cleaned_data)
            to_start = len(samples) == 1 and "start" in request.GET
            if len(samples) == 1 and not to_start:
                return redirect(samples[0])
            for warning in (warning for sample in samples for warning in sample.warnings):
                messages.warning(request, warning)
            if to_start:
                return redirect(reverse("runs:start", query={"sample": samples[0].pk}))
            messages.success(request, f"{len(samples)} samples are registered.")
            return redirect(reverse("samples:labels", query={"sample": [sample.pk for sample in samples]}))
    context = {
        "title": "Register samples",
        "form": form,
        "submit": "Register",
        "cancel_url": reverse("samples:samples"),
    }
    return render(request, "core/form_page.html", context)


@allow(Role.TECHNICIAN)
def sample_edit(request: UserRequest, pk: int) -> HttpResponse:
    sample = get_object_or_404(Sample, pk=pk)
    names = ["serial", "battery_type", *ReceiptForm.base_fields]
    form = SampleForm(request.POST or None, {**{name: getattr(sample, name) for name in names}, **sample.measurements})
    context = {"title": f"Edit {sample}", "form": form, "cancel_url": sample.get_absolute_url()}
    if form.is_bound and form.parsed():
        with errors_on(form):
            fields = {name: form.cleaned_data[name] for name in names}
            return redirect(save_sample(request.user, sample, measurements=form.values, **fields))
    return render(request, "core/form_page.html", context)


@allow(Role.VIEWER)
def labels(request: UserRequest) -> HttpResponse:
    """Show a sheet of labels. Each code holds the serial number, so that a scanner can type it into any box."""
    chosen = Sample.objects.filter(pk__in=whole_numbers(request.GET.getlist("sample")))
    samples = chosen.select_related("battery_type").order_by("pk")
    codes = [(sample, segno.make_qr(sample.serial).svg_data_uri(scale=4, border=2, light="#fff")) for sample in samples]
    return render(request, "samples/labels.html", {"codes": codes})
