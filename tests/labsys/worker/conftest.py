import pytest

from labsys.worker.run_pool import RunPool
from tests.support import drill


@pytest.fixture(autouse=True)
def _drill(monkeypatch):
    drill.register(monkeypatch.setitem)


@pytest.fixture
def new_pool(transactional_db):
    """Starts the threads of a worker in this process: for simulated rigs, or for a bench."""
    pools = []

    def start(bench=None):
        pools.append(RunPool(bench).start())
        return pools[-1]

    yield start
    for pool in pools:
        pool.shut_down(10)
