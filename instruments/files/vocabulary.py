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
CHARGE_CURRENT = "charge_current_a"
DISCHARGE_CURRENT = "discharge_current_a"
BATTERY = "battery"  # which of several a row is of
PROBE = "probe"
CELL = "cell"
LABEL = "label"
IGNORED = "ignored"

Names = Sequence[tuple[str, str]]

# Beside a date, these mean the time of day.
TIME_WORDS = r"time|zeit|temps|tiempo|tempo|tijd|时间|時間"

_BATTERY = r"(batt?|battery|batterie|akku|cell|zell|zellen|pack|module|terminal|klemmen|total|measured|actual|ist|dc)"
_OF_BATTERY = rf"(dela|de)?({_BATTERY}|mesuree?|cellule)?"
_TEMPERATURE = r"(temp|temp[ez]?ratur[ae]?s?|temperatuur|温度|溫度)"
_AMBIENT = (
    r"(amb|ambient|ambiante?|chamber|room|air|env|environment(al)?|umg|umgebungs?|raum|kammer|enceinte|环境|環境|周囲"
    r"|(water)?bath|wasserbad)"
)
_PROBE = (
    rf"({_BATTERY}|aux|log|surface|cellsurface|pilot|pilotcell|electrolyte?|elektrolyt|probe|sensor|case|skin"
    r"|acid|sa?e?ure|zelle|pilotzellen?|oberfla?e?chen?|cellule|e?le?ment(pilote)?|(x|volume)averagedcell|电池|電池|表面)"
)
_NUMBER = r"(index|id|no|nr|num|number|nummer|count)?"
_CURRENT = r"(current|curr?|amps|strom|courant|corriente|i|电流|電流)"
_IN = r"(charge|charging|charger|chg|in|lade|carga|充电|充電)"
_OUT = r"(discharge|discharging|dis|dchg|dsg|load|out|entlade|last|de?charge|descarga|放电|放電)"
DIRECTION_WORDS = f"{_IN}|{_OUT}"  # alone, they name a current only with its unit
_CAPACITY = r"(cap|capacity|ah|kapazita?t)"

# Of two columns for one purpose, the one that matches earlier in the list wins.
NAMES: Names = [
    (TIME, r"(test|total|run|elapsed|cumulative|prog|program)(time|duration)|elapsed|timeelapsed|总时间"),
    (TIME, r"(test|pru?e?f|lauf|gesamt|programm|progr|mess|versuchs)(zeit|dauer)|temps(total|e?coule?|dessai|detest)"),
    (
        TIME,
        r"(测试|测量|试验|运行|累计|累积|总测试|总运行|经过|経過|試験|測定|積算|測試|累計)(时间|時間)|tiempo(total|transcurrido)",
    ),
    (TIME, rf"{TIME_WORDS}|duration|dauer|dure?e|rel(ative)?time|相对时间|xvalue"),
    (TIME, r"t|seconds?|secs?|minute[sn]?|hours?|stunden|heures|horas|minutos|segundos|millis"),
    (TIMESTAMP, r"unix(time)?(stamp)?|epoch(time)?|timestamp|date(and)?time|(real|abs|absolute|system|local)time"),
    (TIMESTAMP, r"zeitstempel|datum(und)?(uhr)?zeit|horodatage|date(et)?heure|绝对时间|日期"),
    (TIMESTAMP, r"fechay?hora|datae?h?ora|日時|(日期|系统|记录|采样|采集|实际|真实)时间"),
    (CLOCK, r"clock(time)?|timeofday|uhrzeit|heure|h?ora|時刻|时刻"),
    (DATE, r"date|datum|fecha|日付|年月日"),
    (DAY, r"days?|tage?|jours?"),
    (STEP_TIME, r"step(time|duration)|schritt(zeit|dauer)|(temps|dure?e)(de|du|d|del)?(pas|e?tape)|(工步|步骤)时间"),
    (
        VOLTAGE,
        r"voltage|volts?|spannung|tension|voltaje|tensione|tensao|spanning|电压|電圧|電壓|(电池|总|端)电压|(電池|総|端子)電圧",
    ),
    (VOLTAGE, rf"{_BATTERY}?(voltage|volts?|spannung|tension|potential|[uv]){_OF_BATTERY}"),
    (
        CURRENT,
        r"current|amps?|amperes?|strom|stromsta?e?rke|courant|intensite?|corr?i?ente|intensidad|stroom|电流|電流",
    ),
    (CURRENT, rf"{_BATTERY}?(current|curr?|amps|strom|courant|i){_OF_BATTERY}"),
    (DISCHARGE_CURRENT, rf"{_OUT}{_CURRENT}?|{_CURRENT}(de)?{_OUT}"),
    (CHARGE_CURRENT, rf"{_IN}{_CURRENT}?|{_CURRENT}(de)?{_IN}"),
    (BATTERY, r"(channel|chan|chl?|kanal|canal|voie|slot|dut|batt(ery|erie)?|cell|zelle)(id|no|nr|num|number|name)?"),
    (BATTERY, r"(device|sample|unit|module|pack)(id|name)|serial(no|number)?|barcode|通道号?"),
    (
        STATE,
        r"state|status|mode|step(type|name|mode)|zustand|modus|betriebsart|e?tat|direction|phase|estado|状态|状態|工步类型",
    ),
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
    CHARGE_CURRENT: "current",
    DISCHARGE_CURRENT: "current",
    CHARGE_COUNTER: "counter",
    DISCHARGE_COUNTER: "counter",
    COUNTER: "counter",
    AMBIENT: "temperature",
    PROBE: "temperature",
}

_DIRECTIONS = [
    # The é of "décharge" comes through a wrong code page as anything.
    (
        -1.0,
        r"dis?ch|dsch|dcha?r?g?|^dis$|^d(_|$)|[eo]ntlad|^ela$|d?e?scarga|de?charge|\bda?[^a-y]{1,3}charg|\bdis.charg|放[电電]",
    ),
    (1.0, r"charg|chr?g|^cha?$|^c(_|$)|lade|ladung|^lad$|carga|充[电電]"),
    (0.0, r"rest|^r$|^pau|idle|ocv|wait|ruhe|repos|休止|搁置|静置"),
]


def direction_of(state: str) -> float | None:
    """1 for a state that charges, -1 for one that discharges, 0 for a rest."""
    word = fold(state)
    return next((direction for direction, pattern in _DIRECTIONS if re.search(pattern, word)), None)
