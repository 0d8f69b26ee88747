from django.urls import path

from labsys.campaigns.models import Campaign
from labsys.reports.views import pages, review
from labsys.runs.models import Run

app_name = "reports"
urlpatterns = [
    path("reports/", pages.report_list, name="list"),
    path("reports/numbers/", review.numbers, name="numbers"),
    path("reports/<int:pk>/", pages.report_page, name="report"),
    path("reports/<int:pk>/figures/<int:number>.svg", pages.figure, name="figure"),
    path("reports/<int:pk>/sealing/", pages.sealing, name="sealing"),
    path("reports/<int:pk>/pdf/", pages.pdf, name="pdf"),
    path("reports/<int:pk>/bundle/", pages.bundle, name="bundle"),
    path("reports/<int:pk>/edit/", review.edit, name="edit"),
    path("reports/<int:pk>/submit/", review.submit, name="submit"),
    path("reports/<int:pk>/return/", review.send_back, name="return"),
    path("reports/<int:pk>/approve/", review.approve, name="approve"),
    path("reports/<int:pk>/revise/", review.revise, name="revise"),
    path("reports/<int:pk>/discard/", review.discard, name="discard"),
    path("reports/<int:pk>/withdraw/", review.withdraw, name="withdraw"),
    path("runs/<int:pk>/report/", review.draft, {"model": Run}, name="draft_for_run"),
    path("campaigns/<int:pk>/report/", review.draft, {"model": Campaign}, name="draft_for_campaign"),
    path("check/<slug:token>/", pages.public_status, name="status"),
]
