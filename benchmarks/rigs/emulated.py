"""A process of emulated benches. It prints their set-ups; then, for each line it is sent, what each supply received."""

import json
import sys
from dataclasses import asdict

from benchmarks.battery import RATINGS
from instruments.emulators import EmulatedBench
from procedures.ratings import Ratings


def main(count: int) -> None:
    benches = [EmulatedBench(Ratings.parse(RATINGS), soc_pct=85) for _ in range(count)]
    print(json.dumps([[asdict(setup) for setup in bench.setups()] for bench in benches]), flush=True)
    for _ in sys.stdin:
        logs = [[(c.time_s, c.text.lstrip(":"), c.is_query) for c in bench.log] for bench in benches]
        print(json.dumps(logs), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]))
