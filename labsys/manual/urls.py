from django.urls import path

from labsys.manual import views

app_name = "manual"
urlpatterns = [
    path("manual/", views.contents_page, name="contents"),
    path("manual/images/<path:name>", views.picture, name="picture"),
    path("manual/<path:name>/", views.page, name="page"),
]
