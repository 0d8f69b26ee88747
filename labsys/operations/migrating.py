"""Changing the database's shape, whole or not at all."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from django.core.management.sql import emit_post_migrate_signal
from django.db import DEFAULT_DB_ALIAS, connection
from django.db.migrations.executor import MigrationExecutor
from django.db.migrations.loader import MigrationLoader
from django.db.migrations.recorder import MigrationRecorder

from labsys.core.use_cases import serialised

Migration = tuple[str, str]  # app and name


def known_migrations() -> set[Migration]:
    return set(MigrationLoader(None).graph.nodes)


def applied_migrations(source: Any = connection) -> set[Migration]:
    if not MigrationRecorder(source).has_table():
        return set()
    with source.cursor() as cursor:  # the recorder's own query would go by the alias, and so miss a snapshot
        cursor.execute("SELECT app, name FROM django_migrations")
        return set(cursor.fetchall())


def unknown_among(migrations: Iterable[Migration]) -> list[str]:
    return sorted(map(".".join, set(migrations) - known_migrations()))


@contextmanager
def one_transaction() -> Iterator[None]:
    """Open a transaction in which migrations can run. On SQLite that needs foreign keys switched off first."""
    with connection.constraint_checks_disabled(), serialised():
        if connection.vendor == "postgresql":
            with connection.cursor() as cursor:
                cursor.execute("SET LOCAL idle_in_transaction_session_timeout = 0")
        yield
        connection.check_constraints()


def migrate_only(wanted: Collection[Migration]) -> Any:
    """Apply these and no others, without the append-only triggers. Returns the models as they then are."""
    executor = MigrationExecutor(connection, _settle)
    targets = executor.loader.graph.leaf_nodes()
    plan = [step for step in executor.migration_plan(targets) if (step[0].app_label, step[0].name) in wanted]
    return executor.migrate(targets, plan).apps


def migrate_fully() -> None:
    migrate_only(known_migrations())
    emit_post_migrate_signal(0, False, DEFAULT_DB_ALIAS)


def _settle(action: str, *_: Any) -> None:
    """Run the deferred checks before each migration, because PostgreSQL alters no table that has some pending."""
    if action == "apply_start" and connection.vendor == "postgresql":
        connection.check_constraints()
