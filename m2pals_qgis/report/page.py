"""What every page has: the frame, the verdict, and the record of how it was made."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .markup import Markup, counted, table, tag

# The browser itself then refuses scripts and anything from the network.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CITATION = (
    "J. E. Cohen and N. Gillis, \u201cSpectral unmixing with multiple dictionaries\u201d, IEEE "
    "Geoscience and Remote Sensing Letters 15(2), 187\u2013191, 2018. arXiv:1711.02883."
)
_UNFOLDED_LETTERS = 300
_FILE_SETTINGS = ("mask", "labels", "label_names", "plots")


def write_page(path: str, title: str, subject: str, *sections: object) -> None:
    style = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{title}: {subject}"),
        tag("style", Markup(style)),
    )
    header = tag("header", tag("p", f"M2PALS \u00b7 {title}"), tag("h1", subject))
    document = tag("html", head, tag("body", header, sections), lang="en")
    Path(path).write_text(f"<!DOCTYPE html>\n{document}\n", "utf-8", "backslashreplace")


def section(title: str, *content: object) -> Markup:
    return tag("section", tag("h2", title), content)


def remark(*text: object) -> Markup:
    return tag("p", text, class_="remark")


def bullets(items: Sequence[str]) -> Markup:
    return tag("ul", [tag("li", _folded(item)) for item in items])


def _folded(text: str) -> object:
    """The end of a very long message opens on a click, so that the page stays readable."""
    if len(text) <= 2 * _UNFOLDED_LETTERS:
        return text
    cut = text.rfind(" ", 0, _UNFOLDED_LETTERS) + 1 or _UNFOLDED_LETTERS
    return tag("details", tag("summary", text[:cut]), text[cut:])


def verdict(summary: str, warnings: Sequence[str], figures: Mapping[str, str]) -> Markup:
    """`figures` maps each headline figure's label to its value."""
    heading = f"{counted(len(warnings), 'thing')} to check" if warnings else "No warnings"
    tiles = [tag("div", tag("b", value), label) for label, value in figures.items()]
    box = tag(
        "div",
        tag("h2", heading),
        bullets(warnings) if warnings else None,
        tag("p", summary),
        class_="verdict warned" if warnings else "verdict",
    )
    return tag("section", box, tag("div", tiles, class_="figures"))


def provenance(record: Mapping[str, Any]) -> list[Markup]:
    """From a record's `decisions`, `inputs`, `settings` and `versions`."""
    inputs = {key: value for key, value in record["inputs"].items() if value}
    given = [(key, _shown(value, is_file=True)) for key, value in inputs.items()]
    settings = {
        key: _shown(each, key in _FILE_SETTINGS) for key, each in record["settings"].items()
    }
    given += [(key, value) for key, value in settings.items() if value]
    unset = ", ".join(_spaced(key) for key, value in settings.items() if not value)
    versions = ", ".join(f"{name} {number}" for name, number in record["versions"].items())
    return [
        section("What was decided about the inputs", bullets(record["decisions"])),
        section(
            "Inputs and settings",
            table(("Name", "Value"), [(_spaced(key), value) for key, value in given]),
            remark(f"Off or not set: {unset}.") if unset else None,
        ),
        section("How to cite", tag("p", _CITATION), remark(f"Made with {versions}.")),
    ]


def _spaced(key: str) -> str:
    return key.replace("_", " ")


def file_name(path: object) -> str:
    """A page is handed on, so it leaves out folders, and the query of an address."""
    return re.split(r"[/\\]", str(path).partition("?")[0].rstrip("/\\"))[-1]


def _shown(value: object, is_file: bool) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={each}" for key, each in value.items())
    if isinstance(value, (list, tuple)):
        return ", ".join(_shown(each, is_file) for each in value)
    if value is None or isinstance(value, bool):
        return "on" if value else ""
    return file_name(value) if is_file else str(value)
