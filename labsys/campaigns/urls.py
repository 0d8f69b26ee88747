from django.urls import path

from labsys.campaigns import views

app_name = "campaigns"
urlpatterns = [
    path("campaigns/", views.campaign_list, name="campaigns"),
    path("campaigns/new/", views.campaign_new, name="new"),
    path("campaigns/<int:pk>/", views.campaign_detail, name="campaign"),
    path("campaigns/<int:pk>/edit/", views.campaign_edit, name="edit"),
    path("campaigns/<int:pk>/samples/", views.campaign_add_samples, name="add-samples"),
    path("samples/<int:pk>/notes/new/", views.observation_new, name="new-note"),
    path("notes/<int:pk>/photo/", views.observation_photo, name="photo"),
]
