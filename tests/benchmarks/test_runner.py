import json
import subprocess
import sys

from tests.support.lab import ROOT


def benchmarks(*words):
    return subprocess.run([sys.executable, "-m", "benchmarks", *words], cwd=ROOT, capture_output=True, text=True)


def test_json_is_a_list_of_figures_with_name_value_target_and_met():
    done = benchmarks("simulator", "--quick", "--json")
    assert done.returncode == 0, done.stderr
    shapes = [[type(figure[key]) for key in ("name", "value", "target", "met")] for figure in json.loads(done.stdout)]
    assert shapes == [[str, float, str, bool]] * 3


def test_an_unknown_benchmark_is_refused_with_the_known_ones():
    done = benchmarks("speed")
    assert done.returncode == 2
    assert "rigs, memory, reports, series, growth, cyclers, lists, not 'speed'" in done.stderr
