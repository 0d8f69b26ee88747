"""The buttons of a run's page."""

from collections.abc import Callable

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import reverse
from django.views.decorators.http import require_POST

from labsys.accounts.models import User
from labsys.accounts.requests import UserRequest
from labsys.campaigns.use_cases import plan_run
from labsys.core.forms import errors_as_messages, errors_on
from labsys.core.roles import Role, allow
from labsys.runs import control
from labsys.runs.forms import PromptForm
from labsys.runs.models import Alarm, Prompt, Run
from labsys.runs.views.pages import run_page


def button_for(use_case: Callable[[User, Run], object], role: Role = Role.TECHNICIAN) -> Callable[..., HttpResponse]:
    @allow(role)
    @require_POST
    def press(request: UserRequest, pk: int) -> HttpResponse:
        run = get_object_or_404(Run, pk=pk)
        with errors_as_messages(request):
            use_case(request.user, run)
        return redirect(run)

    return press


@allow(Role.TECHNICIAN)
@require_POST
def repeat(request: UserRequest, pk: int) -> HttpResponse:
    run = get_object_or_404(Run, pk=pk)
    with errors_as_messages(request):
        planned = plan_run(request.user, run.campaign, run.sample, run.procedure_id)
        return redirect(reverse("runs:prepare", query={"run": planned.pk}))
    return redirect(run)


@allow(Role.TECHNICIAN)
@require_POST
def stop_all(request: UserRequest) -> HttpResponse:
    stopped = control.stop_all(request.user)
    messages.warning(request, f"{len(stopped)} {'run was' if len(stopped) == 1 else 'runs were'} told to stop.")
    return redirect("board:board")


@allow(Role.TECHNICIAN)
@require_POST
def answer(request: UserRequest, pk: int) -> HttpResponse:
    prompt = get_object_or_404(Prompt, pk=pk)
    form = PromptForm(prompt, request.POST)
    if form.is_valid():
        with errors_on(form):
            control.answer_prompt(request.user, prompt, form.cleaned_data)
            return redirect(prompt.run)
    return run_page(request, prompt.run, form)


@allow(Role.TECHNICIAN)
@require_POST
def acknowledge(request: UserRequest, pk: int) -> HttpResponse:
    alarm = get_object_or_404(Alarm, pk=pk)
    control.acknowledge_alarm(request.user, alarm)
    return redirect(alarm.run)
