import hashlib
from datetime import UTC, datetime, timedelta

import pytest
from django.core.management import CommandError, call_command
from django.db import IntegrityError, connection, transaction
from django.db.models import F

from labsys.audit.chain import check_chain
from labsys.audit.models import AuditEntry
from labsys.audit.protection import unprotect
from labsys.samples.use_cases import save_battery_type
from tests.support import factories
from tests.support.factories import user

pytestmark = pytest.mark.django_db


@pytest.fixture
def edited():
    ratings = {**factories.LEAD, "nominal_capacity_ah": 250}
    return save_battery_type(user("engineer"), factories.battery_type(), ratings=ratings)


def test_an_edit_is_recorded_with_who_what_and_both_values(edited, client):
    entry = AuditEntry.objects.latest("pk")
    assert (entry.actor, entry.changes) == ("engineer", {"ratings.nominal_capacity_ah": [200, 250]})
    client.force_login(user("engineer"))
    for url in (edited.get_absolute_url(), f"/audit/?type=samples.batterytype&id={edited.pk}"):
        assert "ratings.nominal_capacity_ah: 200.0 → 250.0" in client.get(url).text
    assert "nominal_capacity_ah" not in client.get("/audit/?type=accounts.user").text


def test_only_engineers_see_the_whole_trail_and_it_holds_no_password(client):
    client.force_login(user())
    assert client.get("/audit/").status_code == client.post("/audit/check/").status_code == 403
    assert user().password not in AuditEntry.objects.get().changes_json


def test_the_database_refuses_to_change_or_remove_an_entry(edited):
    table = AuditEntry._meta.db_table
    own = {"sqlite": f"REPLACE INTO {table} SELECT * FROM {table}", "postgresql": f"TRUNCATE {table}"}
    for statement in (f"UPDATE {table} SET actor = 'x'", f"DELETE FROM {table}", own[connection.vendor]):
        with pytest.raises(IntegrityError, match="append-only"), transaction.atomic(), connection.cursor() as cursor:
            cursor.execute(statement)


@pytest.mark.django_db(transaction=True)
def test_a_flush_empties_the_trail_and_leaves_it_protected(edited):
    call_command("flush", interactive=False, inhibit_post_migrate=True)
    assert not AuditEntry.objects.exists()
    user()
    with pytest.raises(IntegrityError, match="append-only"):
        AuditEntry.objects.update(actor="x")


TAMPERED = {
    "at": F("at") + timedelta(microseconds=1),
    "actor": "someone else",
    "object_type": "samples.sample",
    "object_id": F("object_id") + 1,
    "object_name": "another",
    "action": "deleted",
    "changes_json": "{}",
    "sha256": "0" * 64,
}


@pytest.mark.parametrize("field", [field.name for field in AuditEntry._meta.fields if not field.primary_key])
def test_a_change_to_any_field_of_an_entry_breaks_the_chain(edited, field):
    last = AuditEntry.objects.latest("pk")
    unprotect()
    AuditEntry.objects.filter(pk=last.pk).update(**{field: TAMPERED[field]})
    assert check_chain().broken_at == last.pk


def test_an_entrys_hash_is_of_the_hash_before_it_and_its_fields_in_a_fixed_form():
    named = {"actor": "a", "object_type": "t", "object_id": 7, "object_name": "n", "action": "x", "changes_json": "{}"}
    entry = AuditEntry(at=datetime(1970, 1, 2, tzinfo=UTC), **named)
    hashed = b'["before", "86400.000000", "a", "t", 7, "n", "x", "{}"]'
    assert entry.digest("before") == hashlib.sha256(hashed).hexdigest()


@pytest.mark.parametrize("removed", [False, True])
def test_the_check_finds_an_entry_that_was_changed_or_removed(edited, client, removed):
    client.force_login(user("engineer"))
    ids = list(AuditEntry.objects.order_by("pk").values_list("pk", flat=True))
    assert f"chain of {len(ids)} entries is intact" in client.post("/audit/check/", follow=True).text
    unprotect()
    second = AuditEntry.objects.filter(pk=ids[1])
    second.delete() if removed else second.update(actor="someone else")
    assert check_chain().broken_at == ids[2 if removed else 1]
    assert "chain breaks" in client.post("/audit/check/", follow=True).text
    with pytest.raises(CommandError, match="chain breaks"):
        call_command("check_audit_trail")
