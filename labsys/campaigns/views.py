from django.contrib import messages
from django.db.models import Prefetch, Q
from django.http import FileResponse, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse

from labsys.accounts.requests import UserRequest
from labsys.campaigns import forms
from labsys.campaigns.models import Campaign
from labsys.campaigns.statistics import scatter_of
from labsys.campaigns.use_cases import add_samples, change_campaign, open_campaign
from labsys.campaigns.verdict import verdict_of
from labsys.core.forms import errors_on, whole_numbers
from labsys.core.listing import Filter, list_rows
from labsys.core.roles import Role, allow
from labsys.runs.models import Observation, Run
from labsys.runs.models.run import open_prompt_annotation
from labsys.runs.observations import log_observation
from labsys.samples.models import BatteryType, Sample
from labsys.written.catalogue import procedure_of, released_procedures
from procedures.catalogue import LAB_METHOD, STANDARDS
from procedures.terms import CustomerLimit

OFFERED_SAMPLES = 200


@allow(Role.VIEWER)
def campaign_list(request: UserRequest) -> HttpResponse:
    runs = Run.objects.only("campaign", "sample", "procedure_id", "status", "verdict", "simulated", "started_at")
    listing = list_rows(
        request,
        Campaign.objects.select_related("battery_type").prefetch_related(
            Prefetch("samples", Sample.objects.only("pk")), Prefetch("runs", runs)
        ),
        sorts={"name": "name", "type": "battery_type__name", "opened": "pk"},
        default_sort="-opened",
        search=["name", "customer", "external_id"],
        filters=[
            Filter("standard", "Standard", "standard_id", [(s.id, s.name) for s in (*STANDARDS.values(), LAB_METHOD)])
        ],
    )
    for campaign in listing.page:
        campaign.campaign_verdict = verdict_of(campaign)
    return render(request, "campaigns/campaign_list.html", {"listing": listing})


@allow(Role.VIEWER)
def campaign_detail(request: UserRequest, pk: int) -> HttpResponse:
    runs = Prefetch("runs", Run.objects.select_related("evaluation").annotate(**open_prompt_annotation()))
    campaign = get_object_or_404(Campaign.objects.prefetch_related(runs), pk=pk)
    campaign_verdict = verdict_of(campaign)
    context = {
        "campaign": campaign,
        "campaign_verdict": campaign_verdict,
        "scatter": scatter_of(campaign_verdict.counted_runs),
        "limits": [_in_words(CustomerLimit.parse(limit)) for limit in campaign.customer_limits],
    }
    return render(request, "campaigns/campaign.html", context)


def _in_words(limit: CustomerLimit) -> str:
    procedure = procedure_of(limit.procedure)
    return f"{limit.limited(procedure).name} {limit.text(procedure)}"


@allow(Role.TECHNICIAN)
def campaign_new(request: UserRequest) -> HttpResponse:
    ticked = whole_numbers(request.GET.getlist("sample"))
    types = BatteryType.objects.filter(samples__isnull=False).distinct()
    wanted = Q(pk__in=whole_numbers(request.GET.getlist("type"))) if request.GET.get("type") else Q(samples__in=ticked)
    battery_type = types.filter(wanted).first() or types.order_by("-pk").first()
    if battery_type is None:
        messages.warning(request, "A campaign needs samples; register them first.")
        return redirect("samples:register")
    standards = [*battery_type.standards, *[LAB_METHOD] * bool(released_procedures())]
    standard = next((s for s in standards if s.id == request.GET.get("standard")), standards[0])
    newest = battery_type.samples.order_by("-pk").values("pk")[:OFFERED_SAMPLES]
    offered = battery_type.samples.filter(Q(pk__in=newest) | Q(pk__in=ticked)).order_by("serial")
    scope = forms.CampaignScopeForm(request.POST or None, offered, standard, ticked)
    details = forms.CampaignDetailsForm(request.POST or None)
    if all([scope.is_valid(), details.is_valid()]):
        with errors_on(scope):
            chosen = scope.cleaned_data
            return redirect(
                open_campaign(request.user, list(chosen["samples"]), chosen["procedures"], **details.cleaned_data)
            )
    context = {"scope": scope, "details": details, "types": types, "type": battery_type, "ticked": ticked}
    return render(request, "campaigns/new.html", {**context, "standards": standards, "standard": standard})


@allow(Role.TECHNICIAN)
def campaign_edit(request: UserRequest, pk: int) -> HttpResponse:
    campaign, data = get_object_or_404(Campaign, pk=pk), request.POST or None
    details = forms.CampaignDetailsForm(data, instance=Campaign.objects.get(pk=pk))
    limits = forms.limit_forms(data, campaign)
    settings = [(procedure, forms.settings_form(data, campaign, procedure)) for procedure in campaign.procedures]
    if all([form.is_valid() for form in (details, *limits, *(form for _, form in settings))]):  # noqa: C419
        with errors_on(details):
            change_campaign(
                request.user,
                campaign,
                **{**details.cleaned_data, "name": details.cleaned_data["name"] or campaign.name},
                customer_limits=[limit for form in limits if (limit := form.limit())],
                settings={procedure.id: form.values for procedure, form in settings if form.values},
            )
            return redirect(campaign)
    context = {"campaign": campaign, "details": details, "limits": limits, "settings": settings}
    return render(request, "campaigns/edit.html", context)


@allow(Role.TECHNICIAN)
def campaign_add_samples(request: UserRequest, pk: int) -> HttpResponse:
    campaign = get_object_or_404(Campaign, pk=pk)
    others = campaign.battery_type.samples.exclude(campaigns=campaign)
    if not others.exists():
        messages.warning(request, f"Every sample of this type is in {campaign}; register more first.")
        return redirect(reverse("samples:register", query={"type": campaign.battery_type_id}))
    newest = others.order_by("-pk").values("pk")[:OFFERED_SAMPLES]
    form = forms.SamplesForm(request.POST or None, others.filter(pk__in=newest).order_by("serial"))
    if form.is_valid():
        with errors_on(form):
            add_samples(request.user, campaign, list(form.cleaned_data["samples"]))
            return redirect(campaign)
    context = {"title": f"Add samples to {campaign}", "form": form, "cancel_url": campaign.get_absolute_url()}
    return render(request, "core/form_page.html", {**context, "submit": "Add"})


@allow(Role.TECHNICIAN)
def observation_new(request: UserRequest, pk: int) -> HttpResponse:
    sample = get_object_or_404(Sample, pk=pk)
    run = sample.runs.filter(pk__in=whole_numbers(request.GET.getlist("run"))).first()
    form = forms.ObservationForm(request.POST or None, request.FILES or None)
    back = (run or sample).get_absolute_url()
    if form.is_valid():
        with errors_on(form):
            log_observation(request.user, sample, run, **form.cleaned_data)
            return redirect(f"{back}#notes")
    return render(request, "core/form_page.html", {"title": f"Note on {sample}", "form": form, "cancel_url": back})


@allow(Role.VIEWER)
def observation_photo(request: UserRequest, pk: int) -> FileResponse:
    return FileResponse(get_object_or_404(Observation.objects.exclude(photo=""), pk=pk).photo.open("rb"))
