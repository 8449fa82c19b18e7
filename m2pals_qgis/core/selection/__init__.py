"""Choosing endmembers from dictionaries."""

from ..choices import DISTANCES, SEARCHES
from .selecting import select_endmembers

__all__ = ["DISTANCES", "SEARCHES", "select_endmembers"]
