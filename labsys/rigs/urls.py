from django.urls import path

from labsys.accounts.body_limits import MAX_ATTACHMENT_BYTES, UPLOADS
from labsys.core.roles import Role
from labsys.rigs import instrument_views, rig_views

UPLOADS["rigs:new-calibration"] = UPLOADS["rigs:edit-calibration"] = (Role.ENGINEER, MAX_ATTACHMENT_BYTES)
_CALIBRATION = "instruments/<int:pk>/calibrations/<int:calibration_id>"

app_name = "rigs"
urlpatterns = [
    path("rigs/", rig_views.rig_list, name="rigs"),
    path("rigs/new/", rig_views.new_hardware, name="new-hardware"),
    path("rigs/new-simulated/", rig_views.new_simulated, name="new-simulated"),
    path("rigs/<int:pk>/", rig_views.rig_detail, name="rig"),
    path("rigs/<int:pk>/edit/", rig_views.rig_edit, name="edit-rig"),
    path("rigs/<int:pk>/cut-off/", rig_views.cutoff, name="cutoff"),
    path("rigs/<int:pk>/unblock/", rig_views.unblock, name="unblock"),
    path("rigs/<int:pk>/test-connection/", rig_views.start_connection_test, name="test-connection"),
    path("rigs/<int:pk>/connection/", rig_views.connection, name="connection"),
    path("instruments/", instrument_views.instrument_list, name="instruments"),
    path("instruments/new/", instrument_views.instrument_new, name="new-instrument"),
    path("instruments/<int:pk>/", instrument_views.instrument_detail, name="instrument"),
    path("instruments/<int:pk>/edit/", instrument_views.instrument_edit, name="edit-instrument"),
    path("instruments/<int:pk>/calibrations/new/", instrument_views.calibration_edit, name="new-calibration"),
    path(f"{_CALIBRATION}/edit/", instrument_views.calibration_edit, name="edit-calibration"),
    path(f"{_CALIBRATION}/file/", instrument_views.certificate, name="certificate"),
]
