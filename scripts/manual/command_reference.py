"""Writes the reference of the commands from their argument parsers."""

import argparse

from django.core.management import load_command_class

from robots._cli import arguments
from scripts.manual.tables import escaped, table
from thriftyweb.cli import OWN_COMMANDS


def parsers() -> dict[str, argparse.ArgumentParser]:
    """Return every command's parser, by the words that start the command."""
    found: dict[str, argparse.ArgumentParser] = {
        f"thriftyweb {name}": load_command_class(app, name).create_parser("thriftyweb", name)
        for app, names in OWN_COMMANDS.items()
        for name in names
    }
    for action in arguments.parser()._actions:
        if isinstance(action, argparse._SubParsersAction):
            found |= {f"thriftyweb-robot {name}": each for name, each in action.choices.items()}
    return found


def markdown() -> str:
    return "\n\n".join(_section(name, parser) for name, parser in parsers().items())


def _section(name: str, parser: argparse.ArgumentParser) -> str:
    formatter = parser.formatter_class(name)
    shown = [each for each in parser._actions if each.help != argparse.SUPPRESS]
    shown = [each for each in shown if each.dest != "help"]
    required = [each for each in shown if each.required or not each.option_strings]
    formatter.add_usage(None, required, [], prefix="")
    usage = " ".join(formatter.format_help().split()) + " [options]" * (shown != required)
    pieces = [f"## {name}", escaped(parser.description or ""), f"```text\n{usage}\n```"]
    rows = (
        (
            f"`{formatter._format_action_invocation(action)}`",
            formatter._expand_help(action) if action.help else "",
        )
        for action in shown
    )
    return "\n\n".join(
        [*pieces, table(("Argument", "Meaning"), rows), escaped(parser.epilog or "")]
    )
