from django.urls import path

from labsys.campaigns import use_cases
from labsys.core.roles import Role
from labsys.runs import control
from labsys.runs.views import actions, pages, start
from labsys.runs.views.actions import button_for

app_name = "runs"
urlpatterns = [
    path("start/", start.choose, name="start"),
    path("start/plan/", start.prepare, name="prepare"),
    path("runs/", pages.run_list, name="runs"),
    path("runs/stop-all/", actions.stop_all, name="stop-all"),
    path("runs/<int:pk>/", pages.run_detail, name="run"),
    path("runs/<int:pk>/live/", pages.run_live, name="live"),
    path("runs/<int:pk>/curves/", pages.run_curves, name="curves"),
    path("runs/<int:pk>/pause/", button_for(control.pause_run), name="pause"),
    path("runs/<int:pk>/resume/", button_for(control.resume_run), name="resume"),
    path("runs/<int:pk>/stop/", button_for(control.stop_run), name="stop"),
    path("runs/<int:pk>/abandon/", button_for(control.abandon_run, Role.ENGINEER), name="abandon"),
    path("runs/<int:pk>/evaluate-again/", button_for(control.evaluate_again, Role.ENGINEER), name="evaluate-again"),
    path("runs/<int:pk>/cancel/", button_for(use_cases.cancel_run), name="cancel"),
    path("runs/<int:pk>/repeat/", actions.repeat, name="repeat"),
    path("prompts/<int:pk>/answer/", actions.answer, name="answer"),
    path("alarms/<int:pk>/acknowledge/", actions.acknowledge, name="acknowledge"),
]
