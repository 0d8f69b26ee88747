"""Charts as JSON for static/labsys/charts.js: an evaluation's `Chart`, plus line styles and marks."""

from dataclasses import dataclass
from typing import Any

from procedures.catalogue import is_written
from procedures.evaluation import Life
from procedures.forecast import Forecast, forecast_end_of_life


@dataclass(frozen=True)
class LifeProgress:
    life: Life
    forecast: Forecast | None
    chart: dict[str, Any]

    @property
    def value_name(self) -> str:
        return self.life.value_title.partition(" / ")[0]

    @property
    def value_unit(self) -> str:
        return self.life.value_title.partition(" / ")[2]


def life_progress(document: dict[str, Any], *, running: bool) -> LifeProgress | None:
    if not document.get("life"):
        return None
    life = Life(**document["life"])
    forecast = forecast_end_of_life(life) if running else None
    lines: list[dict[str, Any]] = [{"name": "Checks", "x": life.check_ages, "y": life.check_values}]
    if forecast:
        x, y, line = life.check_ages[-1], life.check_values[-1], life.end_of_life_value
        latest_age = forecast.latest_age or 2 * forecast.age
        interval = f"Forecast, {forecast.confidence_pct} % interval"
        lines.append({"name": "Forecast", "style": "guide", "x": [x, forecast.age], "y": [y, line]})
        lines.append(
            {"name": interval, "style": "band", "x": [x, forecast.earliest_age, latest_age], "y": [y, line, line]}
        )
    chart = {
        "title": "Checks over the life",
        "x_title": life.age_unit.capitalize(),
        "y_title": life.value_title,
        "lines": lines,
        "limit": life.end_of_life_value,
        "limit_text": "End of life" if is_written(document["procedure"]) else "End of life (80 %)",
        "marks": [{"x": life.target_age, "text": "Target"}] if life.target_age else [],
    }
    return LifeProgress(life, forecast, chart)


def other_charts(document: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the evaluation's charts that have more than one point, without the life chart."""
    checks = list((document.get("life") or {}).get("check_values", []))
    return [
        chart
        for chart in document["charts"]
        if sum(len(line["x"]) for line in chart["lines"]) > 1 and [line["y"] for line in chart["lines"]] != [checks]
    ]
