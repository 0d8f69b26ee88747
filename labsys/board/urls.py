from django.urls import path

from labsys.board import views

app_name = "board"
urlpatterns = [
    path("", views.board, name="board"),
    path("attention/", views.attention, name="attention"),
    path("search/", views.search_results, name="search"),
    path("compare/", views.compare, name="compare"),
]
