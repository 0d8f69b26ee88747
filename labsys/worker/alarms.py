"""Raising alarms, which people get in the browser, by webhook and by e-mail."""

import logging
from datetime import timedelta

from django.conf import settings
from django.core.mail import EmailMessage
from django.db import Error
from django.db.models.functions import Now

from labsys.accounts.models import User
from labsys.core.enqueue import enqueue_on_commit
from labsys.core.roles import Role, has_role
from labsys.core.use_cases import serialised
from labsys.events.models import EventType
from labsys.events.publishing import publish
from labsys.runs.models import Alarm, Run, RunEvent
from labsys.worker.models import Mail

logger = logging.getLogger(__name__)

MAX_ATTEMPTS = 100  # about a day


def raise_alarm(run: Run, text: str, test_time_s: float | None = None) -> None:
    """Store an alarm, log it on the run, publish its event and queue its e-mail."""
    with serialised():
        alarm = Alarm.objects.create(run=run, text=text, raised_at=Now())
        run.events.create(kind=RunEvent.Kind.ALARM, text=text, test_time_s=test_time_s, at=Now())
        facts = {"alarm": alarm.pk, "run": run.pk, "rig": run.rig_id, "serial": run.sample.serial, "text": text}
        publish(EventType.ALARM_RAISED, facts | {"simulated": run.simulated})
        queue_mail(run, "Alarm", text)


def queue_mail(run: Run, heading: str, text: str) -> None:
    """Queue an e-mail about a run for all technicians, if a mail server is set up."""
    if not settings.EMAIL_HOST:
        return
    where = f"{run.rig_facts['name']}, sample {run.sample.serial}{' (simulated)' if run.simulated else ''}"
    subject = " ".join(f"[labsys] {heading}: {where}".split())  # a header is one line
    # Not `get_absolute_url`: in a worker that would first import every page, for seconds and under the lab's lock.
    body = f"{text}\n\n{run} on {where}\n{settings.LABSYS_URL}/runs/{run.pk}/\n"
    Mail.objects.create(subject=subject, body=body, due_at=Now())
    enqueue_on_commit("labsys.worker.tasks.send_mail")


def send_due_mail() -> None:
    """Send the queued e-mails that are due. One that fails is tried again later, with back-off."""
    for mail in Mail.objects.filter(due_at__lte=Now()).order_by("pk"):
        retry_at = Now() + timedelta(seconds=min(30 * 2**mail.attempts, 900))
        if not Mail.objects.filter(pk=mail.pk, attempts=mail.attempts).update(
            attempts=mail.attempts + 1, due_at=retry_at
        ):
            continue  # another task is already sending it
        try:
            EmailMessage(mail.subject, mail.body, to=recipients()).send()
        except OSError as error:
            logger.warning("The mail server did not take “%s”: %s", mail, error)
            if mail.attempts < MAX_ATTEMPTS:
                return
        mail.delete()


def mail_at_once(heading: str, text: str, to: list[str] | None = None) -> bool:
    """Send an e-mail about the lab without writing to the database. Return whether it went out."""
    if not settings.EMAIL_HOST:
        return False
    try:
        body = f"{text}\n\n{settings.LABSYS_URL}/status/\n"
        return bool(EmailMessage(f"[labsys] {heading}", body, to=to or recipients()).send())
    except (OSError, Error) as error:
        logger.warning("“%s” could not be mailed: %s", heading, error)
        return False


def recipients() -> list[str]:
    return sorted({user.email for user in User.objects.exclude(email="") if has_role(user, Role.TECHNICIAN)})
