"""Django REST framework's part of the settings."""

REST_FRAMEWORK: dict[str, object] = {}
