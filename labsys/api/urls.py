from django.urls import include, path
from rest_framework.routers import SimpleRouter

from labsys.api.resources import (
    about,
    attention,
    campaigns,
    events,
    observations,
    procedures,
    reports,
    runs,
    samples,
    work_orders,
)

router = SimpleRouter(use_regex_path=False)
for prefix, resource in {
    "work-orders": work_orders.WorkOrders,
    "procedures": procedures.Procedures,
    "battery-types": samples.BatteryTypes,
    "samples": samples.Samples,
    "observations": observations.Observations,
    "campaigns": campaigns.Campaigns,
    "runs": runs.Runs,
    "prompts": attention.Prompts,
    "alarms": attention.Alarms,
    "reports": reports.Reports,
    "events": events.Events,
    "webhooks": events.Webhooks,
    "deliveries": events.Deliveries,
}.items():
    router.register(prefix, resource, basename=prefix)

app_name = "api"
urlpatterns = [
    path("api/v1/", include(router.urls)),
    path("api/v1/", about.About.as_view({"get": "index"}, basename="about"), name="index"),
    path("api/v1/schema/", about.About.as_view({"get": "openapi"}, basename="about"), name="schema"),
    path("api/v1/docs/", about.docs, name="docs"),
    path("api/<path:rest>", about.Nowhere.as_view({"get": "nothing"}), name="nowhere"),
]
