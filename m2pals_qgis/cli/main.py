"""The m2pals command. Each subcommand is a module with `configure` and `run`."""

from __future__ import annotations

import argparse
import io
import signal
import sys
import threading
from collections.abc import Sequence
from importlib import import_module

from ..core.errors import M2palsError
from ..version import __version__
from .console import Console

# Only the module of the chosen command is imported, which keeps the start quick.
COMMANDS = {
    "unmix": "Choose endmembers from areas and libraries, and map their abundances.",
    "apply": "Map abundances for given endmembers.",
    "rerun": "Repeat a run from its run.json.",
    "open": "Open a product, band files or tiles as one image.",
    "series": "Unmix many dates, and follow each material in each zone.",
    "library": "Turn spectral libraries into an endmember table or an ENVI library.",
    "count": "Estimate how many materials an image holds.",
    "extract": "Find endmembers without areas or a library.",
    "segment": "Split an image into spectrally alike segments (H2NMF).",
    "grow": "Grow a few labelled areas into a label raster.",
    "plots": "Draw a probability sample of pixels to label.",
    "assess": "Compare fractions with a reference.",
    "zonal": "Sum each material's area in each zone.",
    "change": "Map the change of each material between two dates.",
    "example": "Write a generated scene with areas, a library and the truth.",
}


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="m2pals",
        description="Spectral unmixing from rough areas and spectral libraries.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"m2pals {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in words[:1]:
            module = import_module(f".{name}", __package__)
            command.set_defaults(flags={})
            module.configure(command)
            command.add_argument("--quiet", action="store_true", help="Show only warnings.")
            command.set_defaults(run=module.run)
    return parser


def main(words: Sequence[str] | None = None) -> int:
    """Returns 0, 2 for bad input, or 130 when interrupted. Written files are listed on stdout."""
    words = sys.argv[1:] if words is None else list(words)
    arguments = _parser(words).parse_args(words)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if threading.current_thread() is threading.main_thread():
        # A terminated run clears its unfinished files too.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    console = Console(arguments.quiet)
    try:
        written = arguments.run(arguments, console.feedback)
    except M2palsError as error:
        flags = [arguments.flags[name] for name in error.settings if name in arguments.flags]
        console.say(f"m2pals: error: {error}" + (f" ({', '.join(flags)})" if flags else ""))
        return 2
    except KeyboardInterrupt:
        console.say("m2pals: interrupted.")
        return 130
    console.clear()
    for path in written:
        print(path)
    return 0
