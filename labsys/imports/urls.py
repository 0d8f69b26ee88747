from django.urls import path

from labsys.accounts.body_limits import UPLOADS
from labsys.core.roles import Role
from labsys.imports.originals import MAX_UPLOAD_BYTES
from labsys.imports.views import downloads, pages

UPLOADS["imports:import"] = (Role.TECHNICIAN, MAX_UPLOAD_BYTES)

app_name = "imports"
urlpatterns = [
    path("runs/<int:pk>/import/", pages.import_page, name="import"),
    path("runs/<int:pk>/import/progress/", pages.progress, name="progress"),
    path("runs/<int:pk>/import/findings/", pages.findings, name="findings"),
    path("runs/<int:pk>/import/curves/", pages.curves, name="curves"),
    path("runs/<int:pk>/files/", downloads.panel, name="panel"),
    path("runs/<int:pk>/files/<int:file_id>/", downloads.original, name="original"),
    path("runs/<int:pk>/export/<str:name>", downloads.export, name="export"),
]
