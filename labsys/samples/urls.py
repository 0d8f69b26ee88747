from django.urls import path

from labsys.samples import views

app_name = "samples"
urlpatterns = [
    path("types/", views.type_list, name="types"),
    path("types/new/", views.type_edit, name="new-type"),
    path("types/<int:pk>/", views.type_detail, name="type"),
    path("types/<int:pk>/edit/", views.type_edit, name="edit-type"),
    path("samples/", views.sample_list, name="samples"),
    path("samples/new/", views.sample_register, name="register"),
    path("samples/labels/", views.labels, name="labels"),
    path("samples/<int:pk>/", views.sample_detail, name="sample"),
    path("samples/<int:pk>/edit/", views.sample_edit, name="edit-sample"),
]
