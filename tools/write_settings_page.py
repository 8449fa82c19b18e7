"""Writes docs/settings.md from the settings' declarations: python -m tools.write_settings_page"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from m2pals_qgis.settings.counting import COUNT_SETTINGS
from m2pals_qgis.settings.declaration import Setting
from m2pals_qgis.settings.extraction import EXTRACT_SETTINGS
from m2pals_qgis.settings.fractions import AssessSettings, ZonalSettings
from m2pals_qgis.settings.image import OpenSettings
from m2pals_qgis.settings.jobs import APPLY_SETTINGS, UNMIX_SETTINGS
from m2pals_qgis.settings.labels import GROW_SETTINGS, SEGMENT_SETTINGS
from m2pals_qgis.settings.library import IMPORT_SETTINGS
from m2pals_qgis.settings.plots import SampleSettings
from m2pals_qgis.settings.series import SeriesSettings

PAGE = Path(__file__).resolve().parents[1] / "docs" / "settings.md"
_JOBS = {
    "unmix": UNMIX_SETTINGS,
    "apply": APPLY_SETTINGS,
    "series": SeriesSettings.groups(),
    "open": (OpenSettings,),
    "library": IMPORT_SETTINGS,
    "count": COUNT_SETTINGS,
    "extract": EXTRACT_SETTINGS,
    "segment": SEGMENT_SETTINGS,
    "grow": GROW_SETTINGS,
    "assess": (AssessSettings,),
    "plots": (SampleSettings,),
    "zonal": (ZonalSettings,),
}
_INTRODUCTION = """\
<!-- Written by `python -m tools.write_settings_page`. Edit the declarations, not this page. -->
# Settings

Each setting has its Processing name and its flag. In Python it is the Processing name in lower
case. [reference.md](reference.md) lists the jobs with their inputs and outputs.
"""


def page_text() -> str:
    jobs_of: dict[type, list[str]] = {}
    for job, groups in _JOBS.items():
        for group in groups:
            jobs_of.setdefault(group, []).append(job)
    users: dict[Setting, list[str]] = {}
    for group, jobs in jobs_of.items():
        for setting in group.declared():
            users.setdefault(setting, []).extend(jobs)
    sections: dict[str, list[Setting]] = {}
    for setting, jobs in users.items():
        title = ", ".join(f"`{job}`" for job in _JOBS if job in jobs)
        sections.setdefault(title, []).append(setting)
    lines = [line for section in sections.items() for line in _section(*section)]
    return _INTRODUCTION + "\n".join(lines) + "\n"


def _section(title: str, settings: list[Setting]) -> Iterator[str]:
    yield from ("", f"## For {title}", "", "| Setting | Flag | Meaning |", "|---|---|---|")
    for each in settings:
        meaning = f"{each.label}. {each.help}".replace("*", r"\*").replace("<", r"\<")
        if each.choices:
            meaning += f" One of {', '.join(f'`{choice}`' for choice in each.choices)}."
        if each.default:
            meaning += f" Default: `{each.default}`."
        flag = f"{each.flag} {each.metavar or ''}".strip()
        yield f"| `{each.name.upper()}` | `{flag}` | {meaning} |"


if __name__ == "__main__":
    PAGE.write_text(page_text(), encoding="utf-8")
