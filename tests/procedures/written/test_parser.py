from pathlib import Path
from random import Random

import pytest

from instruments.preflight import preflight
from procedures.errors import InputError
from procedures.recording import Recording
from procedures.written.compiling import compile_procedure, steps_of
from procedures.written.profile_tables import profile_block
from procedures.written.words import TextError
from tests.procedures.written.support import CELL, compiled, new_file

EXAMPLES = sorted((Path(__file__).parents[3] / "labsys/written/example_texts").glob("*.txt"))
BLOCK = {"cells": 4, "nominal_capacity_ah": 12, "one_hour_current_a": 7, "max_discharge_current_a": 30}


@pytest.mark.parametrize(
    ("sentence", "mode", "value", "duration_s", "until"),
    [
        ("Discharge at C/4 for 90 min", "current", -2.5, 5400, []),
        ("Charge at 0.3C until 16.4V", "current", 3, None, [("voltage", 16.4, True)]),
        ("charge at 750 mA for 2 days", "current", 0.75, 172_800, []),
        ("Discharge at 0.12 kW until 3 V per cell", "power", -120, None, [("voltage", 12, False)]),
        ("Discharge at 4 Ω for .5 h", "resistance", -4, 1800, []),
        ("Discharge at IN for 1e2 s", "current", -2.4, 100, []),
        ("Discharge at 2 I1 for 1 s", "current", -14, 1, []),
        ("Discharge at Idmax/3 for 1 s", "current", -10, 1, []),
        ("Discharge at (2 + cells) A for cells minutes", "current", -6, 240, []),
        ("Hold at 16.8 V until < C/25", "voltage", 16.8, None, [("current", 0.4, False)]),
        ("Rest until < 30 °C", "rest", 0, None, [("temperature", 30, False)]),
        ("Rest until > -5 °C or for 1 h", "rest", 0, 3600, [("temperature", -5, True)]),
        ("Charge at 1 A until -dV 5 mV per cell", "current", 1, None, [("voltage_drop", 0.02, True)]),
        ("Charge at 1 A until 40 % of rated_capacity_ah", "current", 1, None, [("charge", 4, True)]),
        (
            "Discharge at 1 A for 3 h or until 2 Ah or 0.1 kWh or until any cell 2.7 V or 45 °C",
            "current",
            -1,
            10_800,
            [("charge", 2, True), ("energy", 100, True), ("cell_voltage", 2.7, False), ("temperature", 45, True)],
        ),
    ],
)
def test_a_sentence_is_understood(sentence, mode, value, duration_s, until):
    (step,) = steps_of(sentence, compiled(sentence, **BLOCK)[1])
    assert (step["mode"], step["value"], step["duration_s"]) == (mode, pytest.approx(value), duration_s)
    assert [tuple(end.values()) for end in step["until"]] == [(q, pytest.approx(v), up) for q, v, up in until]


@pytest.mark.parametrize(
    ("sentence", "limit_h"),
    [
        ("Charge at C/5 until 4 V", 10),
        ("Charge at 5C until 4 V", 1),
        ("Hold at 4 V until 1 A", 24),
        ("Rest for 2 h", 2),
    ],
)
def test_every_step_has_a_time_limit(sentence, limit_h):
    assert steps_of(sentence, compiled(sentence)[1])[0]["time_limit_s"] == limit_h * 3600


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("", 1, "at least one step"),
        ("Rest for 1 h\n\nDischarge at -2 A for 1 h", 3, "without a minus sign"),
        ("Hold at 1 A for 1 h", 1, "write Charge or Discharge"),
        ("Rest at 5 A", 1, "expected “for” with a time"),
        ("Rest until 4 V", 1, "expected < or >"),
        ("Hold at 4 V until 4.1 V", 1, "expected < or >"),
        ("Charge at 1,5 A for 1 h", 1, "Write decimals with a point"),
        ("Charge at 2 for 1 h", 1, "expected a unit (A, C, W, V, Ohm), but found “for”"),
        ("Rest for 0 s", 1, "above zero"),
        ("Rest for 1 hour 30 minutes", 1, "found “30”"),
        ("Dischrage at 1 A for 1 h", 1, "did you mean Discharge?"),
        ("Charge at rate C for 1 h", 1, "but found “rate”"),
        ("Rest for 1 h as a\nRest for 1 h as a", 2, "in use already"),
        ("Rest for 1 h as a\nResult x = a.capacity", 2, "one of the figures of a"),
        ("Result x = a.duration_s\nRest for 1 h as a", 1, "from an earlier line"),
        ("Repeat 3 times:\nRest for 1 h", 1, "indented steps"),
        ("Repeat 3 times\n  Rest for 1 h", 1, "expected “:”"),
        ("Repeat 2 times:\n    Rest for 1 h\n  Rest for 1 h", 3, "line up"),
        ("Repeat 1000001 times:\n  Rest for 1 h", 1, "from 1 to 1,000,000"),
        ("Repeat 2 times:\n  Set the chamber to 5 °C", 1, "a step that runs in each pass"),
        ("Repeat until cells > 1:\n  Rest for 1 h", 1, "could never change"),
        ("".join(" " * n + "Repeat 2 times:\n" for n in range(6)) + "       Rest for 1 s", 6, "at most 5 deep"),
        ("Every 5 cycles:\n  Rest for 1 h", 1, "inside a Repeat"),
        ("Wait for the temperature", 1, "Set the chamber"),
        ('Follow "drive.csv"', 1, 'Profile "drive.csv":'),
        ("Parameter max_voltage_v = 5\nRest for 1 h", 1, "a rating of the battery type"),
        ('Ask "Limit?" as max_temperature_c', 1, "a rating of the battery type"),
        ("Parameter ratings = 5\nRest for 1 h", 1, "a meaning of its own"),
        ("Rest for 1 h\nResult x = __import__('os')", 2, "no meaning here"),
        ("Rest for 1 h\nResult x = " + "(" * 30 + "1" + ")" * 30, 2, "at most 20 deep"),
        ("Rest for 1e999 h", 1, "too large"),
        ("Rest for 1 h\x00", 1, "control sign"),
        ("Rest for 1 h\n" * 501, 501, "at most 500 statements"),
    ],
)
def test_an_error_names_its_line_and_what_was_expected(text, line, words):
    with pytest.raises(TextError) as caught:
        compile_procedure(text)
    assert (caught.value.line, str(caught.value).startswith(f"Line {line}: ")) == (line, True)
    assert words in caught.value.reason


def test_a_rating_that_the_text_uses_is_required():
    with pytest.raises(InputError, match="one_hour_current_a: a value is required, because line 2 uses it"):
        compiled("Rest for 1 h\nDischarge at I1 for 1 h")


def test_a_text_from_windows_or_a_word_processor_reads_the_same():
    text = (
        "\ufeffTitle: Test #2\r\nRepeat 2 times:\r\n\tCharge by the maker’s method # fully\r\n\tAsk “Is it cool?”\r\n"
    )
    procedure, parameters = compiled(text)
    assert (procedure.title, [step["line"] for step in steps_of(procedure.text, parameters)]) == ("Test #2", [3, 4])


@pytest.mark.parametrize(
    "csv",
    [
        "duration_s,current_a\n10,-2.5\n5,1\n",
        '\ufeff"Time (s)";"Note";"Current / A"\r\n0;a;-2,5\r\n10;b;1\r\n15;;0\r\n;;\r\n',
        "Current_A\tDuration [s]\n-2.5\t10\n+1\t5",
    ],
)
def test_a_csv_file_becomes_a_table_in_the_text(csv):
    assert profile_block("a.csv", csv) == 'Profile "a.csv":\n    duration_s, current_a\n    10, -2.5\n    5, 1\n'


@pytest.mark.parametrize(
    ("csv", "words"),
    [
        ("t,i\n1,2", "a.csv, line 1: expected two headings"),
        ("duration_s,current_a\n10,-2,5", "line 2: expected a plain number under each"),
        ("duration_s\tpower_w\n10\t-1,200", "line 2: -1,200 could be either of two numbers"),
        ("duration_s,power_w\n", "a.csv has no rows"),
        ("time_s,power_w\n0,5\n9,1\n8,0", "line 4: expected each level to last"),
        ("duration_s,current_a\n10,nan", "line 2: expected a plain number"),
    ],
)
def test_a_faulty_csv_file_names_its_line(csv, words):
    with pytest.raises(InputError, match=words):
        profile_block("a.csv", csv)


def test_a_mangled_text_gives_a_procedure_or_a_clear_error():
    random, texts = Random(17), [path.read_text(encoding="utf-8") for path in EXAMPLES]
    pieces = [word for text in texts for word in text.split()]
    pieces += [
        "\n",
        "\n    ",
        "(",
        ")",
        "-",
        "0",
        "1e308",
        "1e-308",
        ".",
        '"',
        "%",
        "é",
        "٣",
        "²",
        "C/",
        "/ 0",
        "Follow",
    ]
    recording, accepted = new_file().rest(hours=1).charge(2, hours=1).discharge(2, hours=1, volts=(4, 2.5)).build(), 0
    for _ in range(3000):
        words = random.choice(texts).split(" ")
        for _ in range(random.choice([1, 1, 2, 5])):
            place = random.randrange(len(words))
            words[place : place + random.randint(0, 1)] = random.sample(pieces, random.randint(0, 2))
        try:
            procedure = compile_procedure(" ".join(words))
        except TextError as fault:
            assert 1 <= fault.line <= " ".join(words).count("\n") + 1 and fault.reason.endswith((".", "?"))
            continue
        try:
            parameters = procedure.parameters.parse(CELL)
            verdicts = {procedure.evaluate(each, parameters).verdict for each in (recording, Recording([]))}
            if (accepted := accepted + 1) % 20 == 0:
                preflight(procedure, parameters)
        except InputError as fault:
            assert "ine " in str(fault)
        else:
            assert verdicts <= {"invalid", "incomplete", "measured"}
    assert accepted > 200
