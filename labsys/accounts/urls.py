from django.contrib.auth.views import LogoutView
from django.urls import path

from labsys.accounts.views import lab, login, tokens, users
from labsys.core.roles import Role, allow

app_name = "accounts"
urlpatterns = [
    path("setup/<slug:secret>/", login.setup, name="setup"),
    path("login/", allow(None)(login.Login.as_view()), name="login"),
    path("logout/", allow(Role.VIEWER)(LogoutView.as_view()), name="logout"),
    path("account/", users.account, name="account"),
    path("users/", users.user_list, name="users"),
    path("users/new/", users.user_new, name="new-user"),
    path("users/<int:pk>/", users.user_edit, name="user"),
    path("users/<int:pk>/password/", users.user_password, name="user-password"),
    path("tokens/", tokens.token_list, name="tokens"),
    path("tokens/new/", tokens.token_new, name="new-token"),
    path("tokens/<int:pk>/revoke/", tokens.token_revoke, name="revoke-token"),
    path("lab/", lab.lab_settings, name="lab"),
    path("lab/logo/", lab.logo, name="logo"),
]
