"""The users behind the audit trail's names. It has logins, which never change; reports have full names."""

from collections.abc import Iterable

from labsys.accounts.models import User


def users_by_actor(actors: Iterable[str]) -> dict[str, User]:
    """Return the user behind each of these actors. labsys itself is none."""
    logins = {actor: actor.rpartition(" (")[2].removesuffix(")") for actor in actors}
    users = User.objects.in_bulk(set(logins.values()), field_name="username")
    return {actor: users[login] for actor, login in logins.items() if login in users}


def actors_called(name: str) -> list[str]:
    """Return what the audit trail calls those who have this name, whether it is an actor, a login or a full name."""
    users = User.objects.filter(full_name=name) | User.objects.filter(username=name)
    return [name, *(user.audit_name for user in users)]
