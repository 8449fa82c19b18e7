"""What every public function does at its door: documented settings and the product's errors."""

from __future__ import annotations

import inspect
import os
import textwrap
from collections.abc import Iterable, Mapping
from functools import wraps
from typing import Any, Callable, TypeVar, cast

from ..core.errors import OutOfMemoryError, SettingError
from ..feedback import Feedback
from ..geo.protocol import Layer
from ..settings.declaration import Setting, Settings

Job = TypeVar("Job", bound=Callable[..., Any])
_PATH = (str, os.PathLike)
_SOURCE = (*_PATH, Layer)
# By annotation: what an argument must be, what its members must be, and the words for that.
_TYPES: dict[str, tuple[tuple[type, ...], tuple[type, ...], str]] = {
    "FilePath": (_PATH, (), "a path"),
    "Source": (_SOURCE, (), "a path"),
    "Sources": ((*_SOURCE, Iterable, type(None)), _SOURCE, "a path, or a list of paths"),
    "Destination": ((*_PATH, Mapping), _PATH, "a folder, or a dict of paths"),
    "Colours": ((Mapping,), (str,), "a dict of colours such as '#33a02c'"),
    "Iterable[str]": ((Iterable,), (str,), "a list of outputs' names"),
    "Feedback": ((Feedback,), (), "a Feedback"),
}


def job(settings: type[Settings] = Settings) -> Callable[[Job], Job]:
    """The function's keywords after `feedback` are `settings`, and join the docstring's `Args`.

    `python -m tools.write_signatures` writes those keywords from the declarations.
    """

    def decorate(function: Job) -> Job:
        parameters = inspect.signature(function).parameters

        @wraps(function)
        def guarded(*positional: Any, **keywords: Any) -> Any:
            for name, value in {**dict(zip(parameters, positional)), **keywords}.items():
                if name not in parameters:
                    raise SettingError(
                        f"There is no setting '{name}' here. Use one of: {', '.join(parameters)}."
                    )
                _check_type(parameters[name], value)
            try:
                return function(*positional, **keywords)
            except MemoryError:
                raise OutOfMemoryError() from None

        lines = [*map(_documented, settings.declared()), "", "Example:"]
        guarded.__doc__ = inspect.cleandoc(function.__doc__ or "").replace(
            "\nExample:", "\n".join(lines)
        )
        guarded.__dict__["settings"] = settings
        return cast(Job, guarded)

    return decorate


def _check_type(parameter: inspect.Parameter, value: Any) -> None:
    rule = _TYPES.get(parameter.annotation.removesuffix(" | None"))
    if rule is None or (value is None and parameter.default is not parameter.empty):
        return
    whole, members, wanted = rule
    inner = value.values() if isinstance(value, Mapping) else value
    inner = inner if isinstance(value, (Mapping, list, tuple, set)) else ()
    if (
        not isinstance(value, whole)
        or hasattr(value, "ndim")
        or not all(isinstance(each, members) for each in inner)
    ):
        shown = textwrap.shorten(repr(value), 60)
        raise SettingError(f"{shown} cannot be used for '{parameter.name}'. Give {wanted}.")


def _documented(setting: Setting) -> str:
    choices = f" One of: {', '.join(setting.choices)}." if setting.choices else ""
    text = f"{setting.name}: {setting.label}. {setting.help}{choices}"
    return textwrap.fill(text, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)
