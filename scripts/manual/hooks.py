"""Adapts pages that were written for a git host to MkDocs, and fills in the reference.

MkDocs calls the `on_` functions: https://www.mkdocs.org/dev-guide/plugins/#events
"""

import os
import posixpath
import re
import sys
import tempfile
from pathlib import Path

import django
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT))  # MkDocs loads this file by its path, and not as part of a package.

from scripts.manual import command_reference, message_reference, rest_reference  # noqa: E402

# Files that live outside docs/, under their names in the site.
BORROWED = {
    "security.md": "SECURITY.md",
    "icon.svg": "frontend/static/icon.svg",
}
GENERATORS = {
    "commands": command_reference.markdown,
    "messages": message_reference.markdown,
    "routes": rest_reference.markdown,
}

_LINK = re.compile(r"(?<=\]\()(?!\w+:)([^)#\s]+)")
_CODE_SPAN = re.compile(r"`[^`\n]+`")
_GENERATED = re.compile(r"<!-- generated: (\w+) -->")
_FOR_TESTS = re.compile(r"^ *<!-- (run with|run by|not run): .* -->\n", re.MULTILINE)
_NUMBERED_ITEM = re.compile(r"^\d\. .*\n(?:(?: {3}.*)?\n)*", re.MULTILINE)


def on_startup(**_: object) -> None:
    """Load Django on an empty data folder, so that a build touches no installation."""
    global _home  # The folder is deleted when Python exits.
    _home = tempfile.TemporaryDirectory()
    os.environ |= {"THRIFTY_HOME": _home.name, "DJANGO_SETTINGS_MODULE": "thriftyweb.settings"}
    django.setup()


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name, source in BORROWED.items():
        files.append(File.generated(config, name, abs_src_path=str(ROOT / source)))
    files.append(File.generated(config, "examples.md", content=_examples()))
    files.append(File.generated(config, "result_files.md", content=_result_files()))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    name = page.file.src_uri
    markdown = _LINK.sub(lambda link: _link_in_site(link[0], name), markdown)
    markdown = _NUMBERED_ITEM.sub(lambda item: _item_in_site(item[0]), _FOR_TESTS.sub("", markdown))
    # A git host needs a backslash before a bar in a table's code, and Python-Markdown shows it.
    markdown = _CODE_SPAN.sub(lambda span: span[0].replace("\\|", "|"), markdown)
    return _GENERATED.sub(lambda mark: GENERATORS[mark[1]](), markdown)


def _item_in_site(item: str) -> str:
    """Indent a numbered item by four, and end a long one with a blank line, as MkDocs needs."""
    return item.replace("\n   ", "\n    ") + "\n" * ("\n\n" in item)


def _link_in_site(link: str, page_name: str) -> str:
    """Convert a link between two files of the repository into one between pages of the site."""
    source = BORROWED.get(page_name, f"docs/{page_name}")
    target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link))
    names = {path: name for name, path in BORROWED.items()}
    if target == "docs/results":  # A git host lists a folder, but a site needs a page for that.
        target = "result_files.md"
    elif target.startswith("examples/"):
        target = f"examples.md#{Path(target).stem}"
    target = names.get(target, target.removeprefix("docs/"))
    return posixpath.relpath(target, posixpath.dirname(page_name) or ".")


def _examples() -> str:
    lines = ["# Examples", "These are the files of `examples/`, which you can run or copy."]
    for example in sorted((ROOT / "examples").iterdir(), key=Path.is_dir):
        paths = [*example.glob("*.py"), *example.glob("*.toml")] if example.is_dir() else [example]
        if paths:
            lines.append(f"## {example.stem}")
        for path in paths:
            title = path.relative_to(ROOT)
            lines.append(f'```{path.suffix[1:]} title="{title}"\n{path.read_text()}```')
    return "\n\n".join(lines)


def _result_files() -> str:
    docs = ROOT / "docs"
    paths = sorted(path.relative_to(docs) for path in (docs / "results").rglob("*.json*"))
    lines = ["# Result files", "", "Download the measurements behind the manual's figures.", ""]
    return "\n".join([*lines, *(f"- [{path.name}]({path})" for path in paths)])
