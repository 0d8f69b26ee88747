import shutil

from django.conf import settings


def warnings() -> list[str]:
    free_bytes = shutil.disk_usage(settings.LABSYS_HOME).free
    return [f"The data disk has only {free_bytes / 1e9:.1f} GB free."] if free_bytes < 2e9 else []
