from django.urls import path
from django.views.generic import TemplateView

from labsys.core.roles import Role, allow

app_name = "board"
urlpatterns = [path("", allow(Role.VIEWER)(TemplateView.as_view(template_name="base.html")), name="board")]
