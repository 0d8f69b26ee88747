from django.urls import path

from labsys.rechecks import views

app_name = "rechecks"
urlpatterns = [
    path("rechecks/", views.run_list, name="runs"),
    path("rechecks/reports/", views.report_list, name="reports"),
]
