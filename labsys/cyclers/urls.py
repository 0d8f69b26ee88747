from django.urls import path

from labsys.accounts.body_limits import UPLOADS
from labsys.core.roles import Role
from labsys.cyclers import views
from labsys.imports.originals import MAX_UPLOAD_BYTES

UPLOADS["cyclers:supersede"] = (Role.TECHNICIAN, MAX_UPLOAD_BYTES)

app_name = "cyclers"
urlpatterns = [
    path("cyclers/", views.cycler_list, name="list"),
    path("cyclers/new/", views.edit, name="new"),
    path("cyclers/<int:pk>/", views.cycler_page, name="cycler"),
    path("cyclers/<int:pk>/edit/", views.edit, name="edit"),
    path("cyclers/<int:pk>/channels/<str:channel>/", views.channel_page, name="channel"),
    path("cyclers/<int:pk>/channels/<str:channel>/command/", views.command, name="command"),
    path("recordings/<int:pk>/supersede/", views.supersede, name="supersede"),
]
