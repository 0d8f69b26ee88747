from django.urls import path

from labsys.accounts.body_limits import UPLOADS
from labsys.core.roles import Role
from labsys.written import views
from procedures.written.program import MOST_CHARACTERS

for _name in ("new", "edit", "preview"):
    UPLOADS[f"written:{_name}"] = (Role.TECHNICIAN, 8 * MOST_CHARACTERS)

app_name = "written"
urlpatterns = [
    path("procedures/", views.procedure_list, name="procedures"),
    path("procedures/new/", views.procedure_edit, name="new"),
    path("procedures/preview/", views.preview, name="preview"),
    path("procedures/<int:pk>/", views.procedure_detail, name="procedure"),
    path("procedures/<int:pk>/edit/", views.procedure_edit, name="edit"),
    path("procedures/<int:pk>/withdraw/", views.withdraw, name="withdraw"),
    path("procedures/<int:pk>/revisions/<int:number>/text/", views.revision_text, name="text"),
    path("procedures/<int:pk>/revisions/<int:number>/release/", views.release, name="release"),
]
