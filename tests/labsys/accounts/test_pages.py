import io
import re

import pytest
from django.core import serializers
from django.core.exceptions import PermissionDenied
from django.core.files.uploadedfile import SimpleUploadedFile
from django.test import Client
from django.utils import timezone
from PIL import Image

from labsys.accounts.models import Token, User
from labsys.accounts.tokens import issue_token
from labsys.accounts.use_cases import add_user, change_lab, change_user, reset_password
from labsys.audit.models import AuditEntry
from labsys.core.models import Lab
from tests.support import factories
from tests.support.api import token_text
from tests.support.factories import PASSWORD

pytestmark = pytest.mark.django_db
NEW_PASSWORD = {"password": "another long phrase", "password_again": "another long phrase"}
LAB = {"name": "Cell lab", "time_zone": "Europe/Berlin", "address": "1 Road"}


def browser(role):
    client = Client()
    client.force_login(factories.user(role))
    return client


@pytest.fixture
def admin():
    return browser("administrator")


def test_an_administrator_adds_a_user_changes_the_role_and_shuts_them_out(admin, client):
    admin.post("/users/new/", {"username": "shift.a", "role": "viewer", **NEW_PASSWORD})
    assert "already" in admin.post("/users/new/", {"username": "Shift.A", "role": "viewer", **NEW_PASSWORD}).text
    page = f"/users/{User.objects.get(username='shift.a').pk}/"
    assert client.login(username="shift.a", password=NEW_PASSWORD["password"])
    assert client.get("/types/new/").status_code == 403
    admin.post(page, {"role": "technician", "is_active": "on"})
    assert client.get("/types/new/").status_code == 200
    admin.post(page, {"role": "technician"})
    assert client.get("/types/new/").status_code == 302


@pytest.mark.parametrize("change", [{"role": "engineer", "is_active": "on"}, {"role": "administrator"}])
def test_the_last_administrator_cannot_be_lost(admin, change):
    token_text("administrator")  # a token is no substitute
    page = f"/users/{factories.user('administrator').pk}/"
    assert "last administrator" in admin.post(page, change).text
    assert User.objects.administrators().count() == 1
    successor = factories.user("administrator", "successor")
    admin.post(page, change)
    assert User.objects.administrators().get() == successor


def test_a_reset_password_ends_the_users_sessions(admin):
    technician = browser("technician")
    admin.post(f"/users/{factories.user().pk}/password/", NEW_PASSWORD)
    assert technician.get("/account/").status_code == 302
    assert factories.user().check_password(NEW_PASSWORD["password"])


def test_everyone_changes_their_own_details_and_password_but_not_their_role():
    viewer = browser("viewer")
    viewer.post("/account/", {"action": "details", "email": "v@example.com", "role": "administrator"})
    assert "not your password" in viewer.post("/account/", {"action": "password", "current": "x", **NEW_PASSWORD}).text
    viewer.post("/account/", {"action": "password", "current": PASSWORD, **NEW_PASSWORD})
    user = factories.user("viewer")
    assert (user.email, user.role, user.check_password(NEW_PASSWORD["password"])) == ("v@example.com", "viewer", True)
    assert viewer.get("/account/").status_code == 200


def ask_with(text):
    return Client().get("/api/v1/", headers={"Authorization": f"Bearer {text}"})


def test_a_token_is_shown_once_stored_hashed_and_revoked(admin):
    page = admin.post("/tokens/new/", {"name": "MES", "role": "viewer", "days": 30})
    text = re.search(r'id="token">(\S+)<', page.text)[1]
    assert "no-store" in page["Cache-Control"]
    assert ask_with(text).json()["role"] == "viewer"
    assert ask_with(text[:-1]).status_code == 401
    stored = serializers.serialize("json", [*Token.objects.all(), *User.objects.all(), *AuditEntry.objects.all()])
    assert text not in stored + admin.get("/tokens/").text
    assert Token.objects.get().last_used_at and "token:" not in admin.get("/users/").text
    admin.post(f"/tokens/{Token.objects.get().pk}/revoke/")
    assert (ask_with(text).status_code, ask_with(text).json()["detail"]) == (401, "This token is revoked.")


def test_a_token_expires():
    text = token_text()
    Token.objects.update(expires_at=timezone.now())
    assert (ask_with(text).status_code, ask_with(text)["WWW-Authenticate"]) == (401, "Bearer")


def test_no_token_can_make_itself_a_way_to_sign():
    token_text("administrator")
    program, person = Token.objects.get().user, factories.user()
    for attempt in (
        lambda: add_user(program, "signer", PASSWORD, role="engineer"),
        lambda: change_user(program, person, role="engineer"),
        lambda: reset_password(program, person, PASSWORD),
        lambda: issue_token(program, "Another", "viewer", 1),
        lambda: change_lab(program, tester_may_approve=True),
    ):
        with pytest.raises(PermissionDenied):
            attempt()


def picture(kind):
    data = io.BytesIO()
    Image.effect_noise((64, 64), 50).save(data, kind)
    return data.getvalue()


def test_the_labs_settings_are_changed_on_the_record(admin):
    logo = picture("JPEG")
    admin.post("/lab/", LAB | {"tester_may_approve": "on", "logo": SimpleUploadedFile("x.html", logo)})
    entry = AuditEntry.objects.get(object_type="core.lab")
    assert (entry.actor, entry.changes["tester_may_approve"]) == ("administrator", [False, True])
    served = admin.get("/lab/logo/")
    assert (served["Content-Type"], served.getvalue()) == ("image/jpeg", logo)
    admin.post("/lab/", LAB)
    assert Lab.get().logo and Lab.get().time_zone == "Europe/Berlin"
    admin.post("/lab/", LAB | {"remove_logo": "on"})
    assert admin.get("/lab/logo/").status_code == 404


@pytest.mark.parametrize("content", [b"<svg/>", picture("GIF"), picture("PNG")[:500]], ids=["SVG", "GIF", "cut off"])
def test_a_logo_is_a_whole_png_or_jpeg(admin, content):
    assert "Use a PNG or JPEG" in admin.post("/lab/", LAB | {"logo": SimpleUploadedFile("logo.png", content)}).text
    assert not Lab.objects.exists()


def test_an_administrator_gives_a_user_a_new_password(client):
    client.force_login(factories.user("administrator"))
    client.post(f"/users/{factories.user().pk}/password/", NEW_PASSWORD)
    assert factories.user().check_password("another long phrase")
