"""Reading and filling whole tables as the database has them, whatever today's models say."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from decimal import Decimal
from typing import Any

from django.db import DEFAULT_DB_ALIAS, connection, connections
from django.db.backends.base.base import BaseDatabaseWrapper as Connection

MIGRATIONS_TABLE = "django_migrations"
_BATCH_ROWS = 500
_BATCH_BYTES = 2 << 20
_TEXT_OR_LARGE_FLOAT = re.compile(r'"(?:[^"\\]|\\.)*+"|(\d[\d.]*e\+\d+)')


@contextmanager
def snapshot() -> Iterator[Connection]:
    """A connection of its own that sees the moment of its first query, and holds up no writer."""
    with closing(connections.create_connection(DEFAULT_DB_ALIAS)) as frozen:
        with frozen.cursor() as cursor:
            if frozen.vendor == "postgresql":
                cursor.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
                cursor.execute("SET LOCAL idle_in_transaction_session_timeout = 0")
            else:
                cursor.execute("BEGIN DEFERRED")  # `atomic` would take the write lock
        yield frozen


def table_names(source: Any) -> list[str]:
    return [name for name in source.introspection.table_names() if name != MIGRATIONS_TABLE]


def column_types(source: Any, table: str) -> dict[str, str]:
    """Django's name for each column's type."""
    with source.cursor() as cursor:
        columns = source.introspection.get_table_description(cursor, table)
    return {column.name: source.introspection.get_field_type(column.type_code, column) for column in columns}


def read_rows(source: Connection, table: str, types: dict[str, str]) -> Iterator[Sequence[Any]]:
    """Yield all rows of a table. Call it inside `snapshot()`."""
    quote = source.ops.quote_name
    query = f"SELECT {', '.join(map(quote, types))} FROM {quote(table)}"
    with source.cursor() as cursor:
        if source.vendor == "sqlite":
            yield from cursor.execute(query)
            return
        cursor.execute(f"DECLARE copied NO SCROLL CURSOR FOR {query}")
        while True:
            cursor.execute(f"FETCH {8 if 'BinaryField' in types.values() else 100} FROM copied")
            if not (rows := cursor.fetchall()):
                break
            yield from rows
        cursor.execute("CLOSE copied")


def has_rows(table: str) -> bool:
    with connection.cursor() as cursor:
        cursor.execute(f"SELECT 1 FROM {connection.ops.quote_name(table)} LIMIT 1")
        return cursor.fetchone() is not None


def replace_rows(table: str, columns: Sequence[str], rows: Iterable[list[Any]]) -> None:
    quote, types = connection.ops.quote_name, column_types(connection, table)
    jsonb = [n for n, name in enumerate(columns) if connection.vendor == "postgresql" and types[name] == "JSONField"]
    insert = f"INSERT INTO {quote(table)} ({', '.join(map(quote, columns))}) VALUES "
    places = f"({', '.join(['%s'] * len(columns))})"
    with connection.cursor() as cursor:
        cursor.execute(f"DELETE FROM {quote(table)}")  # what a migration has put there
        for batch in _batches(rows):
            if connection.vendor == "sqlite":
                cursor.executemany(insert + places, batch)
                continue
            for row in batch:
                for number in jsonb:
                    row[number] = row[number] and _keeping_floats(row[number])
            cursor.execute(insert + ", ".join([places] * len(batch)), [value for row in batch for value in row])


def last_id(source: Connection, table: str) -> int:
    with source.cursor() as cursor:
        if source.vendor == "sqlite":
            cursor.execute("SELECT max(seq) FROM sqlite_sequence WHERE name = %s", [table])
        else:
            cursor.execute("SELECT pg_sequence_last_value(%s::regclass)", [_sequence(source, table)])
        return int(cursor.fetchone()[0] or 0)


def set_last_id(table: str, number: int) -> None:
    with connection.cursor() as cursor:
        if connection.vendor == "sqlite":
            cursor.execute("DELETE FROM sqlite_sequence WHERE name = %s", [table])
            cursor.execute("INSERT INTO sqlite_sequence (name, seq) VALUES (%s, %s)", [table, number])
        else:
            cursor.execute("SELECT setval(%s::regclass, %s)", [_sequence(connection, table), number])


def drop(table: str) -> None:
    with connection.cursor() as cursor:
        cascade = " CASCADE" if connection.vendor == "postgresql" else ""
        cursor.execute(f"DROP TABLE {connection.ops.quote_name(table)}{cascade}")


def _sequence(source: Any, table: str) -> str | None:
    with source.cursor() as cursor:
        found = source.introspection.get_sequences(cursor, table)
    return source.ops.quote_name(found[0]["name"]) if found else None


def _batches(rows: Iterable[list[Any]]) -> Iterator[list[list[Any]]]:
    batch, size_bytes = [], 0
    for row in rows:
        batch.append(row)
        size_bytes += sum(len(value) for value in row if isinstance(value, str | bytes))
        if len(batch) == _BATCH_ROWS or size_bytes > _BATCH_BYTES:
            yield batch
            batch, size_bytes = [], 0
    if batch:
        yield batch


def _keeping_floats(json_text: str) -> str:
    """PostgreSQL would give 1e+23 back as a whole number, and not the one that the float is."""
    if "e+" not in json_text:
        return json_text
    return _TEXT_OR_LARGE_FLOAT.sub(lambda found: f"{Decimal(found[1]):.1f}" if found[1] else found[0], json_text)
