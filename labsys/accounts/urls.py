from django.contrib.auth.views import LogoutView
from django.urls import path

from labsys.accounts import entry_views, lab_views, token_views, views
from labsys.core.roles import Role, allow

app_name = "accounts"
urlpatterns = [
    path("setup/<slug:secret>/", entry_views.setup, name="setup"),
    path("login/", allow(None)(entry_views.Login.as_view()), name="login"),
    path("logout/", allow(Role.VIEWER)(LogoutView.as_view()), name="logout"),
    path("account/", views.account, name="account"),
    path("users/", views.user_list, name="users"),
    path("users/new/", views.user_new, name="new-user"),
    path("users/<int:pk>/", views.user_edit, name="user"),
    path("users/<int:pk>/password/", views.user_password, name="user-password"),
    path("tokens/", token_views.token_list, name="tokens"),
    path("tokens/new/", token_views.token_new, name="new-token"),
    path("tokens/<int:pk>/revoke/", token_views.token_revoke, name="revoke-token"),
    path("lab/", lab_views.lab_settings, name="lab"),
    path("lab/logo/", lab_views.logo, name="logo"),
]
