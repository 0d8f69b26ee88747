from django.apps import AppConfig
from django.db.models.signals import post_migrate


class AuditConfig(AppConfig):
    name = "labsys.audit"

    def ready(self) -> None:
        from labsys.audit.protection import protect

        post_migrate.connect(protect, sender=self)
