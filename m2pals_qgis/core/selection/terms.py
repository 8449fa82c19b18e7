"""The weight of each term of the thorough search's objective, which objective.py writes out."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Terms:
    """One set serves all scenes. Benchmarks give `select_endmembers` others."""

    areas: float = 0.5  # the part of the pixels' weights that lies on the areas' own
    # Where materials vary.
    unexplained: float = 3.0
    light: float = 0.5
    own: float = 1.0
    lead: float = 1.0
    rare_pixel: float = 0.15  # the pure pixels of a rough area are few
    rare_spectrum: float = 0.35
    # An exact count says that an area holds that many materials, which may look like mixtures.
    mixture_of_stated: float = 1.0
    mixture_of_open: float = 6.0
    # Under white noise, naming only breaks ties, unless two names look exchanged.
    tie: float = 0.005
    exchange: float = 0.5


TERMS = Terms()
