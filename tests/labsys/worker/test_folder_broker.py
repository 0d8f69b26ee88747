from concurrent.futures import ThreadPoolExecutor

import pytest
from kombu import Connection

from labsys.worker.folder_broker import Transport


@pytest.fixture
def new_queue(tmp_path):
    return lambda: Connection(transport=Transport, transport_options={"folder": str(tmp_path)}).SimpleQueue("jobs")


def everything_in(queue):
    found = []
    while True:
        try:
            message = queue.get_nowait()
        except queue.Empty:
            return found
        message.ack()
        found.append(message.payload)


def test_a_message_that_is_already_waiting_does_not_pile_up(new_queue):
    queue = new_queue()
    for payload in [[1], [2], [1], [1]]:
        queue.put(payload)
    assert sorted(everything_in(queue)) == [[1], [2]]


def test_damaged_and_unfinished_files_are_passed_over(new_queue, tmp_path):
    (tmp_path / "jobs").mkdir()
    for name, content in {
        "a.message": b"",
        "b.message": b'{"body": "\xff',
        "c.message": b"[]",
        "d.draft": b"{",
    }.items():
        (tmp_path / "jobs" / name).write_bytes(content)
    queue = new_queue()
    queue.put([1])
    assert everything_in(queue) == [[1]]
    assert [path.name for path in (tmp_path / "jobs").iterdir()] == ["d.draft"]


def test_each_message_reaches_exactly_one_of_several_consumers(new_queue):
    queue = new_queue()
    for number in range(100):
        queue.put([number])
    with ThreadPoolExecutor() as pool:
        shares = list(pool.map(everything_in, [new_queue() for _ in range(3)]))
    assert sorted(number for share in shares for [number] in share) == list(range(100))
