from django.urls import path

from labsys.accounts.body_limits import UPLOADS
from labsys.core.roles import Role
from labsys.imports import download_views, views
from labsys.imports.originals import MAX_UPLOAD_BYTES

UPLOADS["imports:import"] = (Role.TECHNICIAN, MAX_UPLOAD_BYTES)

app_name = "imports"
urlpatterns = [
    path("runs/<int:pk>/import/", views.import_page, name="import"),
    path("runs/<int:pk>/import/progress/", views.progress, name="progress"),
    path("runs/<int:pk>/import/findings/", views.findings, name="findings"),
    path("runs/<int:pk>/import/curves/", views.curves, name="curves"),
    path("runs/<int:pk>/files/", download_views.panel, name="panel"),
    path("runs/<int:pk>/files/<int:file_id>/", download_views.original, name="original"),
    path("runs/<int:pk>/export/<str:name>", download_views.export, name="export"),
]
