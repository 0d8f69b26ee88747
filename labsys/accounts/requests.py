from django.http import HttpRequest

from labsys.accounts.models import User


class UserRequest(HttpRequest):
    """A request that has passed a view's rule, for type annotations."""

    user: User
