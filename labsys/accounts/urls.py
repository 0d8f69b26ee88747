from django.contrib.auth.views import LoginView, LogoutView
from django.urls import path

from labsys.accounts import entry_views
from labsys.core.roles import Role, allow

app_name = "accounts"
urlpatterns = [
    path("setup/<slug:secret>/", entry_views.setup, name="setup"),
    path("login/", allow(None)(LoginView.as_view(template_name="accounts/login.html")), name="login"),
    path("logout/", allow(Role.VIEWER)(LogoutView.as_view()), name="logout"),
]
