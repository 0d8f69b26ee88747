from datetime import timedelta

import pytest
from django.test import Client
from django.utils import timezone

from labsys.accounts.models import PasswordAttempt, Token
from labsys.accounts.passwords import TooManyAttempts, is_own_password
from labsys.accounts.use_cases import reset_password
from tests.support import factories
from tests.support.api import token_text
from tests.support.factories import PASSWORD

pytestmark = pytest.mark.django_db


def log_in(password, username="technician", address="192.0.2.1", **headers):
    form = {"username": username, "password": password}
    return Client().post("/login/", form, REMOTE_ADDR=address, headers=headers).status_code


def test_after_five_wrong_passwords_even_the_right_one_must_wait_a_quarter_of_an_hour():
    factories.user()
    assert [log_in("wrong") for _ in range(6)] == [200] * 5 + [429]
    assert log_in(PASSWORD) == 429
    assert log_in(PASSWORD, address="192.0.2.2") == 302
    assert log_in(PASSWORD) == 429
    PasswordAttempt.objects.update(at=timezone.now() - timedelta(minutes=15))
    assert log_in(PASSWORD) == 302


def test_guessing_across_names_or_addresses_is_limited_too():
    assert [log_in("wrong", f"name{n}") for n in range(31)] == [200] * 30 + [429]
    assert [log_in("wrong", address=f"198.51.100.{n}") for n in range(51)] == [200] * 50 + [429]


def test_a_forwarded_address_counts_only_behind_the_proxy_and_only_the_proxys_entry(settings):
    assert [log_in("wrong", **{"X-Forwarded-For": f"203.0.113.{n}"}) for n in range(6)][-1] == 429
    settings.SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    answers = [log_in("wrong", **{"X-Forwarded-For": f"203.0.113.{n}, 198.51.100.1"}) for n in range(6)]
    assert answers == [200] * 5 + [429]


def test_a_new_password_from_the_administrator_lifts_the_lock():
    user = factories.user()
    assert [log_in("wrong") for _ in range(6)][-1] == 429
    reset_password(factories.user("administrator"), user, "another long phrase")
    assert log_in("another long phrase") == 302


def test_typing_ones_password_again_is_limited_as_well():
    user = factories.user()
    assert all(is_own_password(user, PASSWORD) for _ in range(6))
    assert not any(is_own_password(user, "wrong") for _ in range(5))
    with pytest.raises(TooManyAttempts):
        is_own_password(user, PASSWORD)


def test_a_token_is_no_password():
    text = token_text("administrator")
    assert log_in(text, Token.objects.get().user.username) == 200
    assert not is_own_password(Token.objects.get().user, text)
