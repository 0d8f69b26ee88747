import pytest

from labsys.accounts.first_start import setup_path
from labsys.accounts.models import SetupLink, User
from tests.support import factories

pytestmark = pytest.mark.django_db
FORM = {"username": "head", "password": factories.PASSWORD, "password_again": factories.PASSWORD}


def test_the_link_creates_one_administrator_and_logs_them_in(client):
    path = setup_path()
    assert path.split("/")[2] not in SetupLink.objects.get().sha256
    assert client.post(path, FORM).status_code == 302
    assert User.objects.get().role == "administrator"
    assert client.session["_auth_user_id"] == str(User.objects.get().pk)
    assert client.post(path, FORM | {"username": "second"}).status_code == 404
    assert User.objects.count() == 1
    assert setup_path() is None


def test_a_new_link_ends_the_old_one(client):
    old, new = setup_path(), setup_path()
    assert (client.get(old).status_code, client.get(new).status_code) == (404, 200)


def test_the_link_is_dead_once_an_administrator_was_made_another_way(client):
    path = setup_path()
    factories.user("administrator")
    assert client.post(path, FORM).status_code == 404


@pytest.mark.parametrize("fault", [{"password_again": "another"}, {"password": "short", "password_again": "short"}])
def test_a_refused_password_does_not_use_up_the_link(client, fault):
    path = setup_path()
    assert b'class="error"' in client.post(path, FORM | fault).content
    assert client.post(path, FORM).status_code == 302
