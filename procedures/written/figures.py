"""What the names of a text stand for, as far as the test has come. The plan and the evaluation each keep one."""

from collections.abc import Mapping

import numpy as np

from procedures.recording import Floats
from procedures.written.expressions import Expression, NoValue, Values, names_in, value_of
from procedures.written.parameters import WrittenParameters
from procedures.written.program import CYCLES, ENDURANCE, Action, Program


class Figures:
    def __init__(self, program: Program, p: WrittenParameters) -> None:
        self._program, self._p = program, p
        self._readings = {name for name, sentence in program.named.items() if sentence.action is Action.ASK}
        self._lists: dict[str, Floats] = {}  # with room to grow, since a life test adds to them for months
        self._lengths: dict[str, int] = {}
        self.counts = {CYCLES: 0, ENDURANCE: 0}
        self.unfinished = True

    def add(self, name: str, figures: Mapping[str, float]) -> None:
        """Keep those figures of a named step that the text uses. A typed reading has the key ""."""
        for figure, value in figures.items():
            if (key := f"{name}.{figure}" if figure else name) in self._program.used:
                length = self._lengths[key] = self._lengths.get(key, 0) + 1
                if length > len(kept := self._lists.get(key, np.empty(0))):
                    kept = self._lists[key] = np.resize(kept, 2 * length)
                kept[length - 1] = value

    def value(self, expression: Expression) -> Values:
        """Raises `NoValue`."""
        results: dict[str, Values] = {}

        def look_up(key: str) -> Values:
            return results[key] if key in results else self._look_up(key)

        # Results build on earlier ones, so working through them in order needs no recursion.
        needed = set(names_in(expression))
        for key in reversed(self._program.results):
            needed.update(names_in(self._program.results[key]) if key in needed else ())
        for key, own in self._program.results.items():
            if key in needed:
                results[key] = value_of(own, look_up, unfinished=self.unfinished)
        return value_of(expression, look_up, unfinished=self.unfinished)

    def latest(self, expression: Expression) -> float:
        """In a step or the condition of a loop, a list stands for its latest value."""
        return float(np.atleast_1d(self.value(expression))[-1])

    def is_set_beforehand(self, key: str) -> bool:
        """Whether the name is that of a parameter or a rating."""
        return not ("." in key or key in self._readings or key in self._program.results or key in self.counts)

    def _look_up(self, key: str) -> Values:
        if key in self.counts:
            return float(self.counts[key])
        if self.is_set_beforehand(key):
            return float(self._p.model_value(key) or 0)
        name = key.partition(".")[0]
        if key not in self._lengths:
            raise NoValue(f"the step “{name}” has not run")
        values = self._lists[key][: self._lengths[key]]
        if np.isnan(values).any():
            raise NoValue(f"the recording does not show {key}" + ("" if "." in key else f"; set {key}"))
        return values if name in self._program.in_loops else float(values[0])
