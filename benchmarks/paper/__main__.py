"""Reproduce the experiments of Cohen and Gillis: `python -m benchmarks.paper`."""

from __future__ import annotations

import argparse
from pathlib import Path

from tests.support.scenes import load_scene

from . import synthetic, urban


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100, help="of Table I (default: 100)")
    part = parser.add_mutually_exclusive_group()
    part.add_argument("--plot", type=Path, help="write Table I as a picture to this file")
    part.add_argument("--only", default="", help="only the rows of Table I that hold this text")
    arguments = parser.parse_args()
    scene = load_scene("urban")
    print(urban.table(scene), end="\n\n", flush=True)
    results = synthetic.run(scene.pixels, arguments.trials, arguments.only)
    print(synthetic.table(results))
    if arguments.plot:
        synthetic.plot(results, arguments.plot)


if __name__ == "__main__":
    main()
