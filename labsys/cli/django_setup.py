import os


def set_up_django() -> None:
    """Commands call this before they import a model."""
    import django

    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "labsys.settings")
    django.setup()
