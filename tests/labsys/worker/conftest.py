import pytest

from labsys.worker.crew import Crew
from tests.support import drill


@pytest.fixture(autouse=True)
def _drill(monkeypatch):
    drill.register(monkeypatch.setitem)


@pytest.fixture
def new_crew(transactional_db):
    """Starts the threads of a simulator worker in this process."""
    crews = []

    def start():
        crews.append(Crew(None).start())
        return crews[-1]

    yield start
    for crew in crews:
        crew.shut_down(10)
