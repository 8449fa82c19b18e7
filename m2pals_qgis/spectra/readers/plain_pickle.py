"""Pickled dictionaries of plain lists, as older EnMAP-Box libraries hold them.

The opcodes are only read, and no unpickler runs: anything but text, numbers, lists and
dictionaries is refused, so nothing in a file can be executed.
"""

from __future__ import annotations

import pickletools  # nosec B403 # it only lists opcodes
from typing import Any

_VALUES = {
    *("BININT", "BININT1", "BININT2", "LONG1", "BINFLOAT"),
    *("BINUNICODE", "SHORT_BINUNICODE", "BINSTRING", "SHORT_BINSTRING"),
}
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False}


def load_plain_pickle(data: bytes) -> dict:
    """Raises ValueError for anything else."""
    stack: list[Any] = []
    marks: list[int] = []
    memo: dict[Any, Any] = {}

    def take(marked: bool, count: int) -> list:
        start = marks.pop() if marked else len(stack) - count
        items, stack[start:] = stack[start:], []
        return items

    try:
        for opcode, argument, _ in pickletools.genops(data):
            name = opcode.name
            if name in _VALUES or name in _CONSTANTS:
                stack.append(_CONSTANTS.get(name, argument))
            elif name in ("EMPTY_LIST", "EMPTY_DICT"):
                stack.append([] if name == "EMPTY_LIST" else {})
            elif name == "MARK":
                marks.append(len(stack))
            elif name in ("MEMOIZE", "BINPUT", "LONG_BINPUT"):
                memo[len(memo) if argument is None else argument] = stack[-1]
            elif name in ("BINGET", "LONG_BINGET"):
                stack.append(memo[argument])
            elif name in ("TUPLE", "TUPLE1", "TUPLE2", "TUPLE3"):
                stack.append(take(name == "TUPLE", int(name[5:] or 0)))
            elif name in ("APPEND", "APPENDS"):
                items = take(name == "APPENDS", 1)
                stack[-1].extend(items)
            elif name in ("SETITEM", "SETITEMS"):
                items = take(name == "SETITEMS", 2)
                stack[-1].update(zip(items[::2], items[1::2]))
            elif name not in ("PROTO", "FRAME", "STOP"):
                raise ValueError("it is a pickle of more than plain values, which is never loaded")
        return dict(stack[-1].items())
    except (LookupError, AttributeError, TypeError, MemoryError) as error:
        raise ValueError("its pickle is broken") from error
