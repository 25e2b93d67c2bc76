"""Uses a sign-in link with no browser, for benchmarks and tests."""

import re

import httpx

from thrifty.errors import ThriftyError


def sign_in(browser: httpx.Client, link: str) -> httpx.Response:
    """Open the link and press its button, which leaves the session in the client's cookies."""
    found = re.search(r'name="csrfmiddlewaretoken" value="(\w+)"', browser.get(link).text)
    if not found:
        raise ThriftyError("The sign-in link has been used or has expired.")
    return browser.post(link, data={"csrfmiddlewaretoken": found[1]}, headers={"Referer": link})
