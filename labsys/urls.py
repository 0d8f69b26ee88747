from django.urls import include, path

urlpatterns = [
    path("", include(f"labsys.{app}.urls"))
    for app in (
        "board",
        "accounts",
        "audit",
        "events",
        "samples",
        "rigs",
        "written",
        "campaigns",
        "runs",
        "imports",
        "recordings",
        "cyclers",
        "reports",
        "rechecks",
        "operations",
        "manual",
        "api",
    )
]
