from django.urls import path

from labsys.accounts.body_limits import UPLOADS
from labsys.core.roles import Role
from labsys.imports.originals import MAX_UPLOAD_BYTES
from labsys.recordings.views import analysis, pages, verdict

UPLOADS["recordings:upload"] = (Role.TECHNICIAN, MAX_UPLOAD_BYTES)

app_name = "recordings"
urlpatterns = [
    path("recordings/", pages.recording_list, name="list"),
    path("recordings/upload/", pages.upload, name="upload"),
    path("recordings/compare/", analysis.compare, name="compare"),
    path("recordings/labsys-collect.py", pages.collector, name="collector"),
    path("recordings/<int:pk>/", pages.recording_page, name="recording"),
    path("recordings/<int:pk>/live/", pages.live, name="live"),
    path("recordings/<int:pk>/curves/", pages.curves, name="curves"),
    path("recordings/<int:pk>/file/", pages.original, name="original"),
    path("recordings/<int:pk>/change/", pages.change, name="change"),
    path("recordings/<int:pk>/verdict/", verdict.verdict_form, name="verdict"),
    path("recordings/<int:pk>/verdict/waiting/", verdict.waiting, name="waiting"),
    path("recordings/<int:pk>/analysis/", analysis.panel, {"owner": "recording"}, name="analysis"),
    path("recordings/<int:pk>/analysis/<str:name>", analysis.export, {"owner": "recording"}, name="export"),
    path("runs/<int:pk>/analysis/", analysis.panel, {"owner": "run"}, name="run-analysis"),
    path("runs/<int:pk>/analysis/<str:name>", analysis.export, {"owner": "run"}, name="run-export"),
]
