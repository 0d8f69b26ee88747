from django.urls import path

from labsys.accounts.body_limits import MAX_ATTACHMENT_BYTES, UPLOADS
from labsys.core.roles import Role
from labsys.rigs.signals import MAX_DBC_BYTES
from labsys.rigs.views import instruments, rigs, signals

UPLOADS["rigs:new-calibration"] = UPLOADS["rigs:edit-calibration"] = (Role.ENGINEER, MAX_ATTACHMENT_BYTES)
UPLOADS["rigs:signals"] = (Role.ADMINISTRATOR, MAX_DBC_BYTES)
_CALIBRATION = "instruments/<int:pk>/calibrations/<int:calibration_id>"

app_name = "rigs"
urlpatterns = [
    path("rigs/", rigs.rig_list, name="rigs"),
    path("rigs/new/", rigs.new_hardware, name="new-hardware"),
    path("rigs/new-simulated/", rigs.new_simulated, name="new-simulated"),
    path("rigs/<int:pk>/", rigs.rig_detail, name="rig"),
    path("rigs/<int:pk>/edit/", rigs.rig_edit, name="edit-rig"),
    path("rigs/<int:pk>/cut-off/", rigs.cutoff, name="cutoff"),
    path("rigs/<int:pk>/unblock/", rigs.unblock, name="unblock"),
    path("rigs/<int:pk>/test-connection/", rigs.start_connection_test, name="test-connection"),
    path("rigs/<int:pk>/connection/", rigs.connection, name="connection"),
    path("instruments/", instruments.instrument_list, name="instruments"),
    path("instruments/new/", instruments.instrument_new, name="new-instrument"),
    path("instruments/<int:pk>/", instruments.instrument_detail, name="instrument"),
    path("instruments/<int:pk>/edit/", instruments.instrument_edit, name="edit-instrument"),
    path("instruments/<int:pk>/signals/", signals.choose, name="signals"),
    path("instruments/<int:pk>/signals/edit/", signals.edit, name="signal"),
    path("instruments/<int:pk>/dbc/", signals.dbc_file, name="dbc-file"),
    path("instruments/<int:pk>/calibrations/new/", instruments.calibration_edit, name="new-calibration"),
    path(f"{_CALIBRATION}/edit/", instruments.calibration_edit, name="edit-calibration"),
    path(f"{_CALIBRATION}/file/", instruments.certificate, name="certificate"),
]
