"""The names that columns go by, whoever wrote the file. They are matched against `units.name_key`."""

import re
from collections.abc import Sequence

from instruments.files.units import fold
from procedures.recording import (
    AMBIENT,
    BMS_STOP,
    CHARGE_COUNTER,
    CURRENT,
    CYCLE_COUNT,
    DISCHARGE_COUNTER,
    STEP_TIME,
    TIME,
    VOLTAGE,
)

# What a column can be besides a channel of the recording.
TIMESTAMP = "timestamp"
DATE = "date"
DAY = "day"
CLOCK = "time_of_day"
STATE = "state"
STEP = "step"
COUNTER = "counter_ah"  # one counter for both directions, signed or not
PROBE = "probe"
CELL = "cell"
LABEL = "label"
IGNORED = "ignored"

Names = Sequence[tuple[str, str]]

_BATTERY = r"(batt?|battery|batterie|akku|cell|zell|zellen|pack|module|terminal|klemmen|total|measured|actual|ist|dc)"
_OF_BATTERY = rf"(dela|de)?({_BATTERY}|mesuree?|cellule)?"
_TEMPERATURE = r"(temp|temp[ez]?ratur[ae]?s?|温度)"
_AMBIENT = (
    r"(amb|ambient|ambiante?|chamber|room|air|env|environment(al)?|umg|umgebungs?|raum|kammer|enceinte|环境"
    r"|(water)?bath|wasserbad)"
)
_PROBE = (
    rf"({_BATTERY}|aux|log|surface|cellsurface|pilot|pilotcell|electrolyte?|elektrolyt|probe|sensor|case|skin"
    r"|acid|sa?e?ure|zelle|pilotzellen?|oberfla?e?chen?|cellule|e?le?ment(pilote)?)"
)
_NUMBER = r"(index|id|no|nr|num|number|nummer|count)?"
_CAPACITY = r"(cap|capacity|ah|kapazita?t)"

# Of two columns for one purpose, the one that matches earlier in the list wins.
NAMES: Names = [
    (TIME, r"(test|total|run|elapsed|cumulative|prog|program)(time|duration)|elapsed|timeelapsed|总时间"),
    (TIME, r"(test|pru?e?f|lauf|gesamt|programm|progr|mess|versuchs)(zeit|dauer)|temps(total|e?coule?|dessai|detest)"),
    (TIME, r"time|zeit|temps|duration|dauer|dure?e|rel(ative)?time|时间"),
    (TIME, r"t|seconds?|secs?|minute[sn]?|hours?|stunden|heures|millis"),
    (TIMESTAMP, r"unix(time)?(stamp)?|epoch(time)?|timestamp|date(and)?time|(real|abs|absolute|system|local)time"),
    (TIMESTAMP, r"zeitstempel|datum(und)?(uhr)?zeit|horodatage|date(et)?heure|绝对时间|日期"),
    (CLOCK, r"clock(time)?|timeofday|uhrzeit|heure"),
    (DATE, r"date|datum"),
    (DAY, r"days?|tage?|jours?"),
    (STEP_TIME, r"step(time|duration)|schritt(zeit|dauer)|(temps|dure?e)(de|du|d|del)?(pas|e?tape)"),
    (VOLTAGE, r"voltage|volts?|spannung|tension|电压"),
    (VOLTAGE, rf"{_BATTERY}?(voltage|volts?|spannung|tension|potential|[uv]){_OF_BATTERY}"),
    (CURRENT, r"current|amps?|amperes?|strom|stromsta?e?rke|courant|intensite?|电流"),
    (CURRENT, rf"{_BATTERY}?(current|curr?|amps|strom|courant|i){_OF_BATTERY}"),
    (STATE, r"state|status|mode|step(type|name|mode)|zustand|modus|betriebsart|e?tat|direction|phase|状态|工步类型"),
    (STEP, rf"(steps?|schritt|e?tape|pas){_NUMBER}|工步号"),
    (CYCLE_COUNT, rf"(cycle|cyc|zyklus){_NUMBER}|循环号"),
    (CHARGE_COUNTER, rf"(charge|charging|chg|lade){_CAPACITY}|ah(charged?|in)|capacite?(de)?charge|充电容量"),
    (DISCHARGE_COUNTER, rf"(discharge|discharging|dchg|entlade){_CAPACITY}|ah(discharged?|out)|放电容量"),
    (DISCHARGE_COUNTER, r"capacite?(de)?de?charge"),
    (COUNTER, rf"(net)?{_CAPACITY}|capacite?|amp(ere)?(hr|hours?)|容量"),
    (AMBIENT, rf"{_AMBIENT}({_TEMPERATURE}|t)?|({_TEMPERATURE}|t){_AMBIENT}"),
    (PROBE, rf"{_PROBE}?\d*{_TEMPERATURE}(de|du|dela)?{_PROBE}?[at]?\d*|t|tc?\d+|t{_PROBE}\d*|(pilot(cell)?|probe)\d*"),
    (CELL, r"cell(voltage)?a?\d+(voltage)?|[uv]cell\d+|zell(e|spannung|enspannung)\d+"),
    (BMS_STOP, r"bmsstop"),
]

DIMENSIONS = {
    TIME: "time",
    STEP_TIME: "time",
    VOLTAGE: "voltage",
    CELL: "voltage",
    CURRENT: "current",
    CHARGE_COUNTER: "counter",
    DISCHARGE_COUNTER: "counter",
    COUNTER: "counter",
    AMBIENT: "temperature",
    PROBE: "temperature",
}

_DIRECTIONS = [
    # The é of "décharge" comes through a wrong code page as anything.
    (-1.0, r"dis?ch|dsch|dcha?r?g?|^dis$|^d(_|$)|[eo]ntlad|^ela$|de?charge|\bda?[^a-y]{1,3}charg|\bdis.charg|放电"),
    (1.0, r"charg|chr?g|^cha?$|^c(_|$)|lade|ladung|^lad$|充电"),
    (0.0, r"rest|^r$|^pau|idle|ocv|wait|ruhe|repos|搁置|静置"),
]


def direction_of(state: str) -> float | None:
    """1 for a state that charges, -1 for one that discharges, 0 for a rest."""
    word = fold(state)
    return next((direction for direction, pattern in _DIRECTIONS if re.search(pattern, word)), None)
