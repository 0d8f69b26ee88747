import pytest

from labsys.worker.crew import Crew
from tests.support import drill


@pytest.fixture(autouse=True)
def _drill(monkeypatch):
    drill.register(monkeypatch.setitem)


@pytest.fixture
def new_crew(transactional_db):
    """Starts the threads of a worker in this process: for simulated rigs, or for a bench."""
    crews = []

    def start(bench=None):
        crews.append(Crew(bench).start())
        return crews[-1]

    yield start
    for crew in crews:
        crew.shut_down(10)
