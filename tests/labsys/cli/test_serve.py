import re
import subprocess
import sys
from pathlib import Path
from urllib.request import urlopen

from tests.support.servers import listening, wait_until


def children(process):
    listing = subprocess.run(["ps", "-A", "-o", "pid=,ppid=,args="], capture_output=True, text=True).stdout
    rows = [line.split(None, 2) for line in listing.splitlines()]
    return {int(pid): args for pid, parent, args in rows if int(parent) == process.pid}


def alive(pids):
    listing = subprocess.run(["ps", "-o", "stat=", "-p", ",".join(map(str, pids))], capture_output=True, text=True)
    return [state for state in listing.stdout.split() if not state.startswith("Z")]


def serve(lab, *options):
    command = [sys.executable, "-m", "labsys", "serve", *options]
    return subprocess.run(command, env=lab.environment, capture_output=True, text=True, timeout=120)


def test_a_lab_starts_empty_mends_itself_stops_cleanly_and_keeps_its_data(new_lab):
    lab = new_lab().start()
    try:
        key_file = Path(lab.environment["LABSYS_HOME"], "keys", "secret-key")
        key, started = key_file.read_text(), children(lab.process)
        assert key_file.stat().st_mode & 0o077 == 0
        assert b"password" in urlopen(re.search(r"http://\S+/setup/\S+", lab.log)[0]).read()
        assert "labsys is running in" in serve(lab).stderr
        lab.python("factories.user('administrator')")

        web = next(pid for pid, args in started.items() if " web " in args)
        subprocess.run(["kill", "-9", str(web)], check=True)
        wait_until(lambda: "starting it again" in lab.log and listening(lab.port), what="the web server's return")
        started = children(lab.process)
    finally:
        assert lab.stop() == 0
    assert len(started) == 5 and not alive(started) and "Traceback" not in lab.log

    refused = serve(lab, "--demo", "--port", str(lab.port))
    assert refused.returncode == 2 and "holds a real lab" in refused.stderr

    lab.start()
    started = children(lab.process)
    lab.process.kill()
    lab.process.wait()
    wait_until(lambda: not alive(started), what="the children of a killed supervisor to end")
    assert "one-time link" not in lab.log and key_file.read_text() == key
