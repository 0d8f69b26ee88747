from django.urls import path

from labsys.campaigns import control, planning
from labsys.core.roles import Role
from labsys.runs import action_views, start_views, views
from labsys.runs.action_views import button_for

app_name = "runs"
urlpatterns = [
    path("start/", start_views.choose, name="start"),
    path("start/plan/", start_views.prepare, name="prepare"),
    path("runs/", views.run_list, name="runs"),
    path("runs/stop-all/", action_views.stop_all, name="stop-all"),
    path("runs/<int:pk>/", views.run_detail, name="run"),
    path("runs/<int:pk>/live/", views.run_live, name="live"),
    path("runs/<int:pk>/curves/", views.run_curves, name="curves"),
    path("runs/<int:pk>/pause/", button_for(control.pause_run), name="pause"),
    path("runs/<int:pk>/resume/", button_for(control.resume_run), name="resume"),
    path("runs/<int:pk>/stop/", button_for(control.stop_run), name="stop"),
    path("runs/<int:pk>/abandon/", button_for(control.abandon_run, Role.ENGINEER), name="abandon"),
    path("runs/<int:pk>/cancel/", button_for(planning.cancel_run), name="cancel"),
    path("runs/<int:pk>/repeat/", action_views.repeat, name="repeat"),
    path("prompts/<int:pk>/answer/", action_views.answer, name="answer"),
    path("alarms/<int:pk>/acknowledge/", action_views.acknowledge, name="acknowledge"),
]
