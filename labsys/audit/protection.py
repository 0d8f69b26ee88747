"""Triggers that make the database itself refuse to change or delete the rows of `AppendOnly` models.

They are put in place after every `migrate`, and not by one migration, because SQLite drops a table's triggers whenever
a later migration rebuilds it.
"""

from typing import Any

from django.apps import apps
from django.db import DEFAULT_DB_ALIAS, connections, transaction

from labsys.audit.models import AppendOnly

_FUNCTION = """
    CREATE OR REPLACE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN RAISE integrity_constraint_violation USING MESSAGE = 'The table ' || TG_TABLE_NAME || ' is append-only.'; END
    $$"""
_SQLITE_EVENTS = {
    "update": "UPDATE ON {table}",
    "delete": "DELETE ON {table}",
    "replace": "INSERT ON {table} WHEN EXISTS (SELECT 1 FROM {table} WHERE id = NEW.id)",  # fires no delete trigger
}
_POSTGRESQL_EVENTS = {"change": "UPDATE OR DELETE ON {table} FOR EACH ROW", "truncate": "TRUNCATE ON {table}"}


def protect(using: str = DEFAULT_DB_ALIAS, **_: Any) -> None:
    with transaction.atomic(using), connections[using].cursor() as cursor:
        unprotect(using)
        if connections[using].vendor == "postgresql":
            cursor.execute(_FUNCTION)
        for name, table, event in _triggers(using):
            action = "EXECUTE FUNCTION refuse_change()"
            if connections[using].vendor == "sqlite":
                action = f"BEGIN SELECT RAISE(ABORT, 'The table {table} is append-only.'); END"
            cursor.execute(f"CREATE TRIGGER {name} BEFORE {event} {action}")


def unprotect(using: str = DEFAULT_DB_ALIAS) -> None:
    with connections[using].cursor() as cursor:
        for name, table, _ in _triggers(using):
            where = f" ON {table}" if connections[using].vendor == "postgresql" else ""
            cursor.execute(f"DROP TRIGGER IF EXISTS {name}{where}")


def _triggers(using: str) -> list[tuple[str, str, str]]:
    """Return the name, table and event of each trigger."""
    connection = connections[using]
    events = _POSTGRESQL_EVENTS if connection.vendor == "postgresql" else _SQLITE_EVENTS
    tables = {model._meta.db_table for model in apps.get_models() if issubclass(model, AppendOnly)}
    return [
        (f"{table}_no_{kind}", table, event.format(table=table))
        for table in sorted(tables & set(connection.introspection.table_names()))
        for kind, event in events.items()
    ]
