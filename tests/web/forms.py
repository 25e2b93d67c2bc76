"""A page's forms, as a browser would send them untouched."""

from collections import defaultdict
from html.parser import HTMLParser


class _Fields(HTMLParser):
    def __init__(self):
        super().__init__()
        self.values = defaultdict(list)
        self._select = None

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        name, kind = attributes.get("name"), attributes.get("type")
        if tag == "select":
            self._select = name
        elif tag == "option" and "selected" in attributes:
            self.values[self._select].append(attributes["value"])
        elif tag == "input" and name and kind != "submit":
            if kind != "checkbox":
                self.values[name].append(attributes.get("value") or "")
            elif "checked" in attributes:
                self.values[name].append(attributes.get("value", "on"))


def filled_in(response):
    parser = _Fields()
    parser.feed(response.text)
    return dict(parser.values)
