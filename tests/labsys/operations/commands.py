import subprocess
import sys

from tests.support.lab import ROOT


def labsys(lab, *words):
    """Run a command in that lab, and return what it prints."""
    command = [sys.executable, "-m", "labsys", *map(str, words)]
    done = subprocess.run(command, env=lab.environment, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def probe(lab, code):
    return lab.python(f"from tests.labsys.operations.probes import *\n{code}")
