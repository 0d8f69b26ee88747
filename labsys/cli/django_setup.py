import os


def set_up_django() -> None:
    """Load Django's settings and apps. Commands call this before they import a model."""
    import django

    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "labsys.settings")
    django.setup()
