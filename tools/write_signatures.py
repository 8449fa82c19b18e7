"""Writes the jobs' setting keywords from their declarations: python -m tools.write_signatures"""

from __future__ import annotations

import inspect
import re
from pathlib import Path

import m2pals_qgis
from m2pals_qgis.settings.declaration import Setting

_KEYWORDS = re.compile(
    r"(@job\(\w+\)\n.*?    feedback: Feedback \| None = None,\n).*?(\) ->)", re.S
)


def keyword_line(setting: Setting) -> str:
    default = repr(setting.default).replace("'", '"')
    return f"    {setting.name}: {setting.takes} = {default},\n"


def main() -> None:
    for name in m2pals_qgis.__all__:
        function = getattr(m2pals_qgis, name)
        if inspect.isfunction(function) and hasattr(function, "settings"):
            lines = "".join(map(keyword_line, function.settings.declared()))
            path = Path(inspect.getfile(inspect.unwrap(function)))
            text = path.read_text(encoding="utf-8")
            path.write_text(_KEYWORDS.sub(rf"\1{lines}\2", text, 1), encoding="utf-8")


if __name__ == "__main__":
    main()
