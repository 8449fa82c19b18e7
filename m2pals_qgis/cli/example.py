"""m2pals example"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from ..feedback import Feedback
from ..jobs.example import write_example


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="DIR", help="Folder for the example.")


def run(arguments: argparse.Namespace, feedback: Feedback) -> Iterable[Path]:
    return write_example(arguments.out, feedback=feedback).values()
