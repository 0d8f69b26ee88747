import pytest

from instruments.files import limits, text


@pytest.fixture
def batches_of(monkeypatch):
    """Makes a small file behave like a large one: many batches, and a recording that waits on disk."""

    def cut(size_bytes):
        monkeypatch.setattr(text, "_FIRST_BYTES", size_bytes)
        monkeypatch.setattr(limits, "BATCH_BYTES", size_bytes)
        monkeypatch.setattr(limits, "MEMORY_BYTES", 1000)

    return cut
