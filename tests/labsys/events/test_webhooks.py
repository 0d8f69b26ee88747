import ssl
import time
from contextlib import suppress
from datetime import timedelta

import pytest
from django.db import transaction
from django.utils import timezone

from labsys.audit.models import AuditEntry
from labsys.events.models import Attempt, Delivery, Event, EventType, Webhook
from labsys.events.publishing import publish
from labsys.events.signing import signed_headers
from labsys.events.use_cases import save_webhook
from labsys.events.webhook_delivery import send_due
from procedures.errors import InputError
from tests.support import factories
from tests.support.receiver import Receiver, mock_network

pytestmark = pytest.mark.django_db


@pytest.fixture
def receiver():
    with Receiver() as running:
        yield running


def webhook(url, event_types=EventType.values, **fields):
    return save_webhook(
        factories.user("administrator"), Webhook(), name="MES", url=url, event_types=event_types, **fields
    )


def announce():
    return publish(EventType.RUN_FINISHED, {"serial": "Ä-1"})


def test_the_signature_is_the_one_that_openssl_computes():
    # printf 'msg_1.1700000000.{"a":1}' | openssl dgst -sha256 -hmac 0123456789abcdef01234567 -binary | base64
    headers = signed_headers("whsec_MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3", "msg_1", 1_700_000_000, b'{"a":1}')
    assert headers["webhook-signature"] == "v1,WUgAXU8H0NQ1/7M+TtMwKma2b74a3/TCgekiM3YUdN8="


def test_an_event_goes_signed_and_once_to_those_that_listen_for_it(receiver):
    listening = webhook(f"{receiver.url}/hook?key=1")
    webhook(receiver.url, ["alarm.raised"])
    webhook(receiver.url, is_active=False)
    event = announce()
    send_due()
    send_due()
    (message,), (path, headers, _) = receiver.messages(listening.secret), receiver.requests[0]
    assert (message["type"], message["data"], path) == ("run.finished", {"serial": "Ä-1"}, "/hook?key=1")
    assert headers["webhook-id"] == message["id"] == str(event.uuid)
    assert Delivery.objects.get().state == "delivered"


def test_an_event_that_is_rolled_back_is_not_sent(receiver):
    webhook(receiver.url)
    with suppress(KeyError), transaction.atomic():
        announce()
        raise KeyError
    assert not (Event.objects.exists() or Delivery.objects.exists())


def test_a_refused_event_is_retried_ever_later_for_three_days_and_can_then_be_resent(receiver, client):
    hook, waits_s = webhook(receiver.url), []
    receiver.statuses = [500] * 11
    announce()
    for _ in range(11):
        Delivery.objects.update(due_at=timezone.now())
        send_due()
        if due_at := Delivery.objects.get().due_at:
            waits_s.append((due_at - timezone.now()).total_seconds())
    assert waits_s == sorted(waits_s) and waits_s[0] <= 5 and timedelta(seconds=sum(waits_s)).days == 3
    assert Delivery.objects.get().state == "failed"

    client.force_login(factories.user("administrator"))
    assert client.get(hook.get_absolute_url()).text.count("HTTP 500") == 11
    client.post(f"/webhooks/deliveries/{Delivery.objects.get().pk}/resend/")
    send_due()
    assert Delivery.objects.get().state == "delivered"
    assert len({message["id"] for message in receiver.messages(hook.secret)}) == 1 and len(receiver.requests) == 12


def test_a_redirect_is_not_followed(receiver):
    webhook(receiver.url)
    receiver.statuses = [307]
    announce()
    send_due()
    assert (len(receiver.requests), Delivery.objects.get().state) == (1, "waiting")
    assert "redirects" in Attempt.objects.get().outcome


def test_a_target_that_trickles_is_cut_off_and_does_not_hold_up_the_others(receiver, monkeypatch):
    def trickle(handler):
        with suppress(OSError):
            handler.wfile.write(b"HTTP/1.1 200 OK\r\n")
            for _ in range(3000):
                handler.wfile.write(b"x")
                time.sleep(0.02)

    monkeypatch.setattr("labsys.events.webhook_request.ANSWER_TIMEOUT_S", 1)
    with Receiver() as slow:
        slow.hold = trickle
        hook = webhook(slow.url)
        webhook(receiver.url)
        announce(), announce()
        send_due()
    assert (len(slow.requests), len(receiver.requests)) == (1, 2)
    assert "no answer within 1 s" in Attempt.objects.get(delivery__webhook=hook).outcome


def test_https_goes_to_the_checked_address_and_verifies_the_name(tmp_path, monkeypatch):
    pem = tmp_path / "mes.pem"
    pem.write_bytes(self_signed("mes.test"))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem)
    monkeypatch.setenv("SSL_CERT_FILE", str(pem))
    monkeypatch.setattr("labsys.events.targets.look_up", lambda host, port: ["127.0.0.1"])
    with Receiver(context) as receiver:
        right, wrong = (webhook(f"https://{name}:{receiver.port}/") for name in ("mes.test", "other.test"))
        announce()
        send_due()
    assert [headers["Host"] for _, headers, _ in receiver.requests] == [f"mes.test:{receiver.port}"]
    assert right.deliveries.get().state == "delivered"
    assert "certificate" in wrong.deliveries.get().attempts.get().outcome


def self_signed(name):
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key, subject, now = (
        ec.generate_private_key(ec.SECP256R1()),
        x509.Name.from_rfc4514_string(f"CN={name}"),
        timezone.now(),
    )
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    certificate = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName(name)]), False).sign(
        key, hashes.SHA256()
    )
    return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()) + certificate.public_bytes(Encoding.PEM)


@pytest.mark.parametrize(
    "address",
    ["169.254.7.7", "fe80::7", "fe80::7%eth0", "::ffff:169.254.7.7", "64:ff9b::a9fe:707", "2002:a9fe:707::", "0.0.0.0"],
)
def test_a_name_that_leads_to_a_forbidden_address_is_refused_when_it_is_set_and_when_it_is_used(address, monkeypatch):
    names, connections = mock_network(monkeypatch)
    names["mes.test"] = ["192.0.2.1"]
    webhook("http://mes.test/")
    names["mes.test"] = ["192.0.2.1", address]
    with pytest.raises(InputError, match="refused"):
        webhook("http://mes.test/")
    announce()
    send_due()
    assert connections == [] and "Not sent" in Attempt.objects.get().outcome


def test_the_connection_goes_to_the_very_addresses_that_were_checked(monkeypatch):
    names, connections = mock_network(monkeypatch)
    names["mes.test"] = ["2001:db8::1", "192.0.2.1"]
    webhook("https://mes.test/")
    announce()
    send_due()
    assert connections == [("2001:db8::1", 443), ("192.0.2.1", 443)]
    assert Attempt.objects.get().outcome == "The connection failed: Connection refused"


@pytest.mark.parametrize(
    "url",
    [
        "mes.test",
        "ftp://mes.test/",
        "http://u:p@mes.test/",
        "http://mes.test:99999/",
        "http://mes.test/\r\nX: y",
        "http://[",
        "http://unknown.test/",
    ],
)
def test_an_unusable_address_is_refused(url, monkeypatch):
    mock_network(monkeypatch)[0]["mes.test"] = ["192.0.2.1"]
    with pytest.raises(InputError) as refusal:
        webhook(url)
    assert refusal.value.field == "url"


def test_an_administrator_sets_a_webhook_up_and_its_secrets_stay_out_of_the_trail(client, receiver):
    client.force_login(factories.user("administrator"))
    form = {"name": "MES", "url": f"{receiver.url}/private-path", "event_types": ["run.finished"], "is_active": "on"}
    page = client.post("/webhooks/new/", form, follow=True)
    hook = Webhook.objects.get()
    assert hook.secret in page.text
    client.post(f"/webhooks/{hook.pk}/secret/")
    client.post(f"/webhooks/{hook.pk}/edit/", form | {"is_active": ""})
    changed = Webhook.objects.get()
    assert changed.secret != hook.secret and not changed.is_active
    trail = " ".join(AuditEntry.objects.values_list("changes_json", flat=True))
    assert "127.0.0.1" in trail and "whsec_" not in trail and "private-path" not in trail
