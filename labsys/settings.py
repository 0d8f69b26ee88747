"""Everything that differs between labs comes from the environment; docs/administrator.md lists it."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import dj_database_url

from labsys.home import kept_secret, lab_home

LABSYS_HOME = lab_home()
LABSYS_URL = os.environ.get("LABSYS_URL", "http://127.0.0.1:8000").rstrip("/")  # for links in mail and on paper
LABSYS_TIMESTAMP_URL = os.environ.get("LABSYS_TIMESTAMP_URL", "")  # an RFC 3161 authority for seals; empty: none
_BEHIND_TLS = LABSYS_URL.startswith("https://")
_PACKAGE = Path(__file__).parent
_ASSETS = _PACKAGE if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent  # in a wheel, or in a checkout
LABSYS_MANUAL = _ASSETS / "docs"

SECRET_KEY = os.environ.get("LABSYS_SECRET_KEY") or kept_secret(LABSYS_HOME / "keys" / "secret-key").decode()
DEBUG = False
ALLOWED_HOSTS = ["localhost", "127.0.0.1", "[::1]", urlsplit(LABSYS_URL).hostname or "localhost"]
ALLOWED_HOSTS += os.environ.get("LABSYS_ALLOWED_HOSTS", "").replace(",", " ").split()
CSRF_TRUSTED_ORIGINS = [LABSYS_URL]
SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = SECURE_SSL_REDIRECT = _BEHIND_TLS
SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = _BEHIND_TLS
SECURE_HSTS_SECONDS = 365 * 86_400 if _BEHIND_TLS else 0
SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https") if _BEHIND_TLS else None
SECURE_REDIRECT_EXEMPT = [r"^healthz$"]

INSTALLED_APPS = [
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.sessions",
    "django.contrib.messages",
    "django.contrib.staticfiles",
    "django.forms",
    "django_htmx",
    "drf_spectacular",
    "drf_spectacular_sidecar",
    "rest_framework",
    "labsys.core",
    "labsys.audit",
    "labsys.accounts",
    "labsys.events",
    "labsys.samples",
    "labsys.rigs",
    "labsys.series",
    "labsys.written",
    "labsys.campaigns",
    "labsys.worker",
    "labsys.imports",
    "labsys.recordings",
    "labsys.cyclers",
    "labsys.reports",
    "labsys.rechecks",
    "labsys.runs",
    "labsys.board",
    "labsys.api",
    "labsys.operations",
    "labsys.manual",
]
MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "labsys.accounts.middleware.RequestGuardMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "labsys.accounts.middleware.AccessMiddleware",
    "labsys.core.middleware.LabMiddleware",
]
ROOT_URLCONF = "labsys.urls"
FORM_RENDERER = "labsys.core.forms.Renderer"
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [_ASSETS / "templates"],
        "APP_DIRS": True,
        "OPTIONS": {
            "builtins": ["django.templatetags.static", "labsys.core.templatetags.ui"],
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
            ],
        },
    }
]

_database: dict[str, Any]
if os.environ.get("DATABASE_URL"):
    _database = dict(dj_database_url.parse(os.environ["DATABASE_URL"], conn_max_age=600, conn_health_checks=True))
    # A process that freezes inside a transaction must not keep its locks.
    _options = {"connect_timeout": 3, "options": "-c idle_in_transaction_session_timeout=20000"}
    _database["OPTIONS"] = {**_options, **_database.get("OPTIONS", {})}
else:
    _database = {
        "ENGINE": "django.db.backends.sqlite3",
        "NAME": LABSYS_HOME / "labsys.sqlite3",
        "CONN_MAX_AGE": 600,
        "OPTIONS": {
            "transaction_mode": "IMMEDIATE",
            "timeout": 20,
            "init_command": "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL",
        },
        "TEST": {"NAME": LABSYS_HOME / "test.sqlite3"},  # a file, so that threads meet real locks
    }
DATABASES = {"default": _database}
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

AUTH_USER_MODEL = "accounts.User"
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": "django.contrib.auth.password_validation.MinimumLengthValidator", "OPTIONS": {"min_length": 10}},
    {"NAME": "django.contrib.auth.password_validation.CommonPasswordValidator"},
    {"NAME": "django.contrib.auth.password_validation.UserAttributeSimilarityValidator"},
]
LOGIN_URL = LOGOUT_REDIRECT_URL = "accounts:login"
LOGIN_REDIRECT_URL = "board:board"

TIME_ZONE = "UTC"  # pages use the lab's own zone
USE_I18N = False


STATIC_URL = "/static/"
_plotly = find_spec("plotly")
assert _plotly and _plotly.origin
STATICFILES_DIRS = [_ASSETS / "static", ("plotly", Path(_plotly.origin).parent / "package_data")]
WHITENOISE_USE_FINDERS = True
MEDIA_ROOT = LABSYS_HOME / "files"  # served only by views that check the role

EMAIL_HOST = os.environ.get("LABSYS_SMTP_HOST", "")  # empty: no mail
EMAIL_PORT = int(os.environ.get("LABSYS_SMTP_PORT", "587"))
EMAIL_HOST_USER = os.environ.get("LABSYS_SMTP_USER", "")
EMAIL_HOST_PASSWORD = os.environ.get("LABSYS_SMTP_PASSWORD", "")
EMAIL_USE_TLS = os.environ.get("LABSYS_SMTP_TLS", "1") != "0"
EMAIL_TIMEOUT = 10
DEFAULT_FROM_EMAIL = os.environ.get("LABSYS_MAIL_FROM", "labsys@localhost")

LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"plain": {"format": "%(asctime)s %(levelname)s %(name)s: %(message)s"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "root": {"handlers": ["stderr"], "level": os.environ.get("LABSYS_LOG_LEVEL", "WARNING")},
    "loggers": {"django.request": {"level": "ERROR"}, "waitress.queue": {"level": "ERROR"}},
}

from labsys.api.settings import *  # noqa: E402, F403
