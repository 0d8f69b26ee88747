"""Tests get a data folder of their own. LABSYS_TEST_DATABASE=postgresql runs them on a throwaway PostgreSQL."""

import atexit
import os
import shutil
import tempfile

for _name in [name for name in os.environ if name.startswith("LABSYS_") and not name.startswith("LABSYS_TEST_")]:
    del os.environ[_name]
os.environ.pop("DATABASE_URL", None)
os.environ.pop("REDIS_URL", None)
os.environ["LABSYS_HOME"] = tempfile.mkdtemp(prefix="labsys-test-")
os.environ["DJANGO_ALLOW_ASYNC_UNSAFE"] = "1"  # Playwright keeps an event loop in the main thread
atexit.register(shutil.rmtree, os.environ["LABSYS_HOME"], ignore_errors=True)

if os.environ.get("LABSYS_TEST_DATABASE") == "postgresql":
    from tests.support.servers import Postgres

    _postgres = Postgres()
    atexit.register(_postgres.remove)
    os.environ["DATABASE_URL"] = _postgres.new_database()

from labsys.settings import *  # noqa: E402, F403

PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]  # quick
if "sqlite" in DATABASES["default"]["ENGINE"]:  # noqa: F405
    DATABASES["default"]["OPTIONS"]["init_command"] = "PRAGMA journal_mode=WAL; PRAGMA synchronous=OFF"  # noqa: F405
