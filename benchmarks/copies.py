"""Many rows from one, made inside the database, on PostgreSQL and SQLite."""

from django.db import connection
from django.db.models import Max, Model


def copy_row(original: Model, count: int, **columns: str) -> int:
    """`columns` are SQL expressions of `n`, which counts from 0. Copy n gets the id that is returned, plus n.

    PostgreSQL's counter of ids is left behind, so the ORM can add no row to that table afterwards.
    """
    model = type(original)
    first_id = model._default_manager.aggregate(last=Max("pk"))["last"] + 1
    table, key = model._meta.db_table, model._meta.pk.column
    values = {str(field.column): f'"{field.column}"' for field in model._meta.concrete_fields}
    values |= {str(key): f"{first_id} + n", **columns}
    names = ", ".join(f'"{name}"' for name in values)
    with connection.cursor() as cursor:
        cursor.execute(
            f"WITH RECURSIVE numbers(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < {count}) "
            f"INSERT INTO {table} ({names}) SELECT {', '.join(values.values())} "
            f"FROM numbers, {table} WHERE {key} = {original.pk}"
        )
    return first_id


def one_of(index: str, choices: list[str]) -> str:
    """SQL that goes round the texts as the index rises."""
    cases = " ".join(f"WHEN {number} THEN '{text}'" for number, text in enumerate(choices))
    return f"CASE ({index}) % {len(choices)} {cases} END"


def earlier(column: str, hours: str) -> str:
    if connection.vendor == "postgresql":
        return f"{column} - ({hours}) * interval '1 hour'"
    return f"{'date' if column.endswith('_on') else 'datetime'}({column}, -({hours}) || ' hours')"
