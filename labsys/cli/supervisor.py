"""Keeps the lab's processes alive, and ends them together."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence

_SUPERVISED = "LABSYS_SUPERVISED"
RESTART_PAUSE_S = 2.0
SHUTDOWN_GRACE_S = 30.0


class Supervisor:
    def __init__(self, commands: Sequence[Sequence[str]]) -> None:
        self.stopping = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: self.stopping.set())
        self._children = {tuple(command): _spawn(command) for command in commands}

    def watch(self) -> None:
        while not self.stopping.wait(RESTART_PAUSE_S):
            for command, child in self._children.items():
                if child.poll() is not None:
                    print(f"`{' '.join(command)}` ended ({child.returncode}); starting it again.", file=sys.stderr)
                    self._children[command] = _spawn(command)

    def stop(self) -> None:
        for child in self._children.values():
            child.terminate()
        deadline_s = time.monotonic() + SHUTDOWN_GRACE_S
        for command, child in self._children.items():
            try:
                child.wait(max(deadline_s - time.monotonic(), 0.1))
            except subprocess.TimeoutExpired:
                print(f"`{' '.join(command)}` did not end and was killed. Check its rigs.", file=sys.stderr)
                child.kill()
                child.wait()


def end_with_supervisor() -> None:
    """In a child: end in good order if the supervisor is killed, which closes our standard input."""

    def wait() -> None:
        os.read(0, 1)
        os.kill(os.getpid(), signal.SIGTERM)

    if os.environ.get(_SUPERVISED):
        threading.Thread(target=wait, daemon=True).start()


def _spawn(command: Sequence[str]) -> "subprocess.Popen[bytes]":
    # In a session of its own, a child does not get the terminal's Ctrl-C, only our one request to end.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "labsys", *command],
        stdin=subprocess.PIPE,
        env={**os.environ, _SUPERVISED: "1"},
        start_new_session=True,
    )
