from django.urls import path

from labsys.audit import views

app_name = "audit"
urlpatterns = [
    path("audit/", views.trail, name="trail"),
    path("audit/check/", views.check, name="check"),
]
