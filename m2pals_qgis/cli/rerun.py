"""m2pals rerun"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from ..feedback import Feedback
from ..jobs.repeat import repeat_run


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("record", metavar="RUN_JSON", help="A run's run.json, or its folder.")
    parser.add_argument("--out", required=True, metavar="DIR", help="Folder for the results.")


def run(arguments: argparse.Namespace, feedback: Feedback) -> Iterable[Path]:
    return repeat_run(arguments.record, arguments.out, feedback=feedback).files.values()
