import pytest

from labsys.runs.remedies import shown_checks


def check(status, text="Discharge current", measured="", kind="condition"):
    return {"status": status, "kind": kind, "text": text, "measured": measured}


def shown(one, under_way=False, from_file=False):
    (each,) = shown_checks([one], under_way=under_way, from_file=from_file)
    return each


def test_what_decides_the_verdict_comes_first():
    checks = [
        check("met", "e"),
        check("unverified", "d"),
        check("unverified", "c", kind="requirement"),
        check("violated", "b", kind="requirement"),
        check("violated", "a"),
    ]
    assert [each.check["text"] for each in shown_checks(checks, under_way=False, from_file=False)] == list("abcde")


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("Temperature at the end of the rest", "temperature"),
        ("Rest between charge and discharge", "Keep to this time"),
        ("Current of the discharge that sets the SOC", "set value"),
        ("Unbroken record of the discharge", "hole in the log"),
        ("Cells in series", "Repeat the test"),
    ],
)
def test_a_violated_condition_has_advice_on_its_subject(text, advice):
    assert advice in shown(check("violated", text)).remedy


def test_a_battery_that_failed_gets_no_advice_to_try_again():
    assert shown(check("violated", "Ca reaches CN", kind="requirement")).remedy == ""


def test_only_a_check_that_waiting_can_settle_is_not_due_yet():
    storage, probe = (
        check("unverified", measured="96 h so far"),
        check("unverified", measured="no temperature was recorded"),
    )
    assert [shown(each, under_way=True).status for each in (storage, probe)] == ["not due yet", "unverified"]
    assert shown(storage).status == "unverified"
    assert "probe" in shown(probe).remedy and "column" in shown(probe, from_file=True).remedy
