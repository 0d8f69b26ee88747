"""Each file has one lab. A fixture stages a fault on many rigs at once, and its tests each look at one rig."""

import shutil

import pytest

from tests.faults.compose_lab import LEASE_S, ComposeLab
from tests.support.servers import postgres_programs


@pytest.fixture(scope="module")
def lab(request, tmp_path_factory):
    if not (postgres_programs() and shutil.which("redis-server")):
        pytest.skip("PostgreSQL or Redis is not installed")
    lab = ComposeLab(tmp_path_factory.mktemp("faults"), getattr(request.module, "LEASE_S", LEASE_S))
    try:
        lab.open()
        yield lab
    finally:
        lab.close()
