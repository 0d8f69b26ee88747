from django.urls import path

from labsys.campaigns.models import Campaign, Run
from labsys.reports import review_views, views

app_name = "reports"
urlpatterns = [
    path("reports/", views.report_list, name="list"),
    path("reports/<int:pk>/", views.report_page, name="report"),
    path("reports/<int:pk>/figures/<int:number>.svg", views.figure, name="figure"),
    path("reports/<int:pk>/pdf/", views.pdf, name="pdf"),
    path("reports/<int:pk>/bundle/", views.bundle, name="bundle"),
    path("reports/<int:pk>/edit/", review_views.edit, name="edit"),
    path("reports/<int:pk>/submit/", review_views.submit, name="submit"),
    path("reports/<int:pk>/return/", review_views.send_back, name="return"),
    path("reports/<int:pk>/approve/", review_views.approve, name="approve"),
    path("reports/<int:pk>/revise/", review_views.revise, name="revise"),
    path("reports/<int:pk>/discard/", review_views.discard, name="discard"),
    path("reports/<int:pk>/withdraw/", review_views.withdraw, name="withdraw"),
    path("runs/<int:pk>/report/", review_views.draft, {"model": Run}, name="draft_for_run"),
    path("campaigns/<int:pk>/report/", review_views.draft, {"model": Campaign}, name="draft_for_campaign"),
    path("check/<slug:token>/", views.public_status, name="status"),
]
