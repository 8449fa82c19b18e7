"""Flags that several commands share."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any

from ..settings.declaration import Setting, Settings
from ..settings.outputs import Output


def add_settings(parser: argparse.ArgumentParser, groups: Sequence[type[Settings]]) -> None:
    section = parser.add_argument_group("settings")
    for group in groups:
        for setting in group.declared():
            help_text = setting.help.replace("%", "%%")
            if setting.default not in (None, "", (), False):
                help_text += f" Default: {setting.default}."
            section.add_argument(setting.flag, dest=setting.name, help=help_text, **_form(setting))
            parser.get_default("flags")[setting.name] = setting.flag


def _form(setting: Setting) -> dict[str, Any]:
    if setting.kind == "flag":
        return {"action": "store_true", "default": None}
    return {
        "action": "append" if setting.kind == "list" else "store",
        "type": {"integer": int, "number": float}.get(setting.kind, str),
        "choices": setting.choices or None,
        "metavar": setting.metavar,
    }


def settings_in(arguments: argparse.Namespace, groups: Sequence[type[Settings]]) -> dict[str, Any]:
    names = [setting.name for group in groups for setting in group.declared()]
    values = {name: getattr(arguments, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def add_outputs(parser: argparse.ArgumentParser, outputs: Sequence[Output]) -> None:
    """`--out`, and a flag for each optional output. The latter gather in `also`."""
    files = ", ".join(each.file for each in outputs if each.by_default and not each.needs)
    parser.add_argument("--out", required=True, metavar="DIR", help=f"Folder for {files}.")
    parser.set_defaults(also=[])
    for each in outputs:
        if not each.by_default:
            parser.add_argument(
                f"--{each.key.replace('_', '-')}",
                dest="also",
                action="append_const",
                const=each.key,
                help=f"Also write {each.file}: {each.label.lower()}.",
            )


def add_label_outputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="TIF", help="The label raster.")
    parser.add_argument(
        "--polygons", metavar="FILE", help="Also write the labels as areas, such as labels.gpkg."
    )
