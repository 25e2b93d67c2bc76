"""Posts to the lab's chat when a robot waits for help and nobody comes.

One message is sent for each spell, which lasts until someone is on duty for the robot and no
request is left unattended. Every web process watches, and the one that claims the row sends.
"""

import asyncio
import html
import logging
from datetime import timedelta

import httpx
from django.conf import settings
from django.db import Error as DatabaseError
from django.db import connection
from django.utils import timezone

from thriftyweb.fleet import team
from thriftyweb.fleet.models import FleetSettings, Robot, Webhook

logger = logging.getLogger(__name__)

CHECK_S = 5.0
CHECKS_IN_A_ROW = 3  # Nobody is on duty for a moment while a supervisor goes to another page.
RETRY_AFTER = timedelta(seconds=60)  # Also how long a process may take to send what it claimed.
TIMEOUT_S = 5.0
NAMED_ROBOTS = 5


def send(text: str, path: str = "/") -> bool:
    """Post the text with a link to a page, and return whether the receiver accepted it.

    Returns False if no webhook is set. A failure is stored, and shown on the webhook's page. This
    waits for the receiver, so call it outside transactions and off the event loop.
    """
    if not (webhook := Webhook.load()):
        return False
    link = (settings.THRIFTY_PUBLIC_URL or webhook.site_url) + path
    failure = _post(webhook.url, f"{_inert(text)} {link}")
    row = Webhook.objects.filter(url=webhook.url)  # An administrator may have replaced it since.
    if failure:
        logger.warning("The webhook failed. %s", failure)
        row.update(failed_at=timezone.now(), failure=failure)
    else:
        row.update(delivered_at=timezone.now())
    return not failure


class Watch:
    """One web process's watch over the requests that nobody attends to."""

    def __init__(self) -> None:
        self._unattended_checks = 0

    async def run(self) -> None:
        while True:
            await asyncio.sleep(CHECK_S)
            await asyncio.to_thread(self._check_and_disconnect)

    def check(self) -> None:
        """Send the message of a new spell, or note that a spell is over."""
        if not (webhook := Webhook.load()):
            return
        now, mates = timezone.now(), team.connected()
        overdue_at = now - timedelta(minutes=webhook.patience_min)
        requests = list(team.queue(FleetSettings.load()))
        alone = [each.robot_id for each in requests if not team.available_for(each.robot_id, mates)]
        unattended = alone or [each.robot_id for each in requests if each.asked_at < overdue_at]
        self._unattended_checks = self._unattended_checks + 1 if unattended else 0

        if webhook.announced_id:
            if not unattended and team.available_for(webhook.announced_id, mates):
                Webhook.objects.update(announced=None, next_try_at=now)
        elif self._unattended_checks >= CHECKS_IN_A_ROW:
            due = Webhook.objects.filter(announced=None, next_try_at__lte=now)
            cause = f"nobody has answered in {webhook.patience_min} min"
            text = f"{_who_needs_help(unattended)}, and {'nobody is on duty' if alone else cause}."
            if due.update(next_try_at=now + RETRY_AFTER) and send(text):
                Webhook.objects.filter(url=webhook.url).update(announced=unattended[0])

    def _check_and_disconnect(self) -> None:
        try:
            self.check()
        except DatabaseError:
            pass  # The hub reports an outage.
        except Exception:
            logger.exception("Cannot tell whether to post to the webhook.")
        finally:
            connection.close()


def _who_needs_help(robot_ids: list[int]) -> str:
    robots = Robot.objects.filter(pk__in=robot_ids[:NAMED_ROBOTS])
    names = ", ".join(robots.values_list("name", flat=True))
    if (others := len(robot_ids) - NAMED_ROBOTS) > 0:
        names += f" and {others} more"
    return f"{names} {'need' if len(robot_ids) > 1 else 'needs'} help"


def _inert(text: str) -> str:
    """Keep a chat program from reading a link or a mention, such as @channel, into a name."""
    return html.escape(text, quote=False).replace("@", "@\N{ZERO WIDTH SPACE}")


def _post(url: str, text: str) -> str:
    """Return why the post failed, or "". The answer's body is never read, so it cannot be shown."""
    try:
        is_local = httpx.URL(url).host in ("localhost", "127.0.0.1", "::1")  # No proxy reaches it.
        with httpx.stream(
            "POST", url, json={"text": text}, timeout=TIMEOUT_S, trust_env=not is_local
        ) as response:
            status = response.status_code
    except httpx.TimeoutException:
        return f"The receiver did not answer within {TIMEOUT_S:g} s."
    except httpx.ConnectError as error:
        return f"Cannot connect to the receiver: {error}."
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        return f"The exchange with the receiver failed ({type(error).__name__})."
    if httpx.codes.is_success(status):
        return ""
    answer = f"The receiver answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
    return answer + (". Redirects are not followed." if httpx.codes.is_redirect(status) else ".")
