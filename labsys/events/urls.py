from django.urls import path

from labsys.events import views

app_name = "events"
urlpatterns = [
    path("webhooks/", views.webhook_list, name="webhooks"),
    path("webhooks/new/", views.webhook_edit, name="new-webhook"),
    path("webhooks/<int:pk>/", views.webhook_page, name="webhook"),
    path("webhooks/<int:pk>/edit/", views.webhook_edit, name="edit-webhook"),
    path("webhooks/<int:pk>/secret/", views.replace_secret, name="replace-secret"),
    path("webhooks/deliveries/<int:pk>/resend/", views.resend, name="resend"),
]
