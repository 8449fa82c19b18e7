"""QGIS 4 runs on PyQt6, which dropped unscoped enums and some methods."""

import ast
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

pytest.importorskip("PyQt6.QtWidgets", reason="PyQt6 is not installed")

SOURCES = sorted((Path(__file__).resolve().parents[2] / "processing_provider").rglob("*.py"))
# qgis.PyQt keeps these where Qt 5 had them.
MOVED_TO_GUI = ("QAction", "QActionGroup", "QShortcut")


def unknown_names(source):
    tree, imported = ast.parse(source), {}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("qgis.PyQt."):
            for alias in node.names:
                module = "QtGui" if alias.name in MOVED_TO_GUI else node.module.split(".")[-1]
                imported[alias.asname or alias.name] = import_module(f"PyQt6.{module}"), alias.name
    unknown = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and node.attr in ("exec_", "print_"):
            unknown.add(node.attr)
        elif isinstance(node, (ast.Attribute, ast.Name)):
            first, *rest = ast.unparse(node).split(".")
            if first in imported and all(map(str.isidentifier, rest)):
                module, name = imported[first]
                try:
                    reduce(getattr, [name, *rest], module)
                except AttributeError:
                    unknown.add(ast.unparse(node))
    return unknown


def test_every_qt_name_exists_in_qt6():
    found = {path.name: unknown_names(path.read_text(encoding="utf-8")) for path in SOURCES}
    assert {name: unknown for name, unknown in found.items() if unknown} == {}


def test_qt5_forms_are_noticed():
    source = "from qgis.PyQt.QtCore import QRegExp, Qt\nQt.AlignLeft, QRegExp(), box.exec_()"
    assert unknown_names(source) == {"Qt.AlignLeft", "QRegExp", "exec_"}
