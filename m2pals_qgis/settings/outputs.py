"""The files that an unmixing run can write, and where they go."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..core.errors import OutputError, SettingError
from ..geo.protocol import VECTOR_DRIVERS
from .types import Destination

_SUFFIXES = {".tif": (".tif", ".tiff"), ".gpkg": tuple(VECTOR_DRIVERS)}


@dataclass(frozen=True)
class Output:
    """`key` names it in Python and as a flag, and `parameter` in Processing.

    One that `needs` settings is written only when one of them is on.
    """

    key: str
    parameter: str
    file: str
    label: str
    by_default: bool = True
    needs: tuple[str, ...] = ()

    def is_made(self, settings: Mapping[str, object]) -> bool:
        return not self.needs or any(settings.get(name) for name in self.needs)


ABUNDANCES = Output("abundances", "OUTPUT", "abundances.tif", "Abundances")
FRACTIONS = Output("fractions", "FRACTIONS", "fractions.tif", "Fractions")
RMSE = Output("rmse", "RMSE", "rmse.tif", "Residual (RMSE)")
ENDMEMBERS = Output("endmembers", "ENDMEMBERS", "endmembers.csv", "Endmember table")
POINTS = Output("points", "POINTS", "endmembers.gpkg", "Picked pixels")
REPORT = Output("report", "REPORT", "report.html", "Report")
RUN = Output("run", "RUN", "run.json", "Run record")
DOMINANT = Output("dominant", "DOMINANT", "dominant.tif", "Dominant material", False)
RESIDUALS = Output("residuals", "RESIDUALS", "residuals.tif", "Residual cube", False)
ATOMS = Output("atoms", "ATOMS", "atoms.tif", "Spectra that each pixel chose", needs=("per_pixel",))
UNCERTAINTY = Output(
    "uncertainty",
    "UNCERTAINTY",
    "uncertainty.tif",
    "Uncertainty of fractions",
    needs=("confidence",),
)
DAMAGE = Output(
    "damage", "DAMAGE", "damage.tif", "Missing and repaired bands", needs=("min_bands", "robust")
)

UNMIX_OUTPUTS = (
    ABUNDANCES,
    FRACTIONS,
    RMSE,
    ENDMEMBERS,
    POINTS,
    REPORT,
    RUN,
    DOMINANT,
    RESIDUALS,
    ATOMS,
    UNCERTAINTY,
    DAMAGE,
)
APPLY_OUTPUTS = tuple(each for each in UNMIX_OUTPUTS if each not in (ENDMEMBERS, POINTS))
EXTRACT_OUTPUTS = (ENDMEMBERS, POINTS, RUN)
LABEL_OUTPUTS = (
    Output("labels", "OUTPUT", "labels.tif", "Labels"),
    Output("polygons", "POLYGONS", "labels.gpkg", "Labels as polygons", False),
)


def left_behind(targets: Collection[Path], inputs: Iterable[str]) -> list[Path]:
    """The results of an earlier run that would stay beside those which `targets` replace."""
    usual = [each.file for each in UNMIX_OUTPUTS]
    folders = {path.parent for path in targets if path.name in usual and path.exists()}
    current = {*targets, *(Path(os.path.abspath(path)) for path in inputs)}
    current |= {path.with_name(POINTS.file) for path in current if path.name == ENDMEMBERS.file}
    earlier = (folder / file for folder in sorted(folders) for file in usual)
    return [path for path in earlier if path not in current and path.exists()]


def output_paths(
    out: Destination,
    outputs: Sequence[Output],
    also: Iterable[str] = (),
    settings: Mapping[str, object] | None = None,
    without: Iterable[str] = (),
) -> dict[str, Path]:
    """`out` is a folder for the default outputs and those in `also`, or maps keys to files."""
    known = {each.key: each for each in outputs}
    also, without = (
        [keys] if isinstance(keys, str) else list(keys or ()) for keys in (also, without)
    )
    if unknown := sorted(
        {*also, *without, *(out if isinstance(out, Mapping) else ())} - set(known)
    ):
        raise SettingError(f"There is no output '{unknown[0]}'. Use one of: {', '.join(known)}.")
    for key in (*also, *(out if isinstance(out, Mapping) else ())):
        if not known[key].is_made(settings or {}):
            raise SettingError(
                f"The output '{key}' needs the setting {' or '.join(known[key].needs)}."
            )
    if not isinstance(out, Mapping):
        made = [each for each in outputs if each.is_made(settings or {})]
        wanted = [each for each in made if each.by_default or each.key in also]
        out = {each.key: Path(out, each.file) for each in wanted}
    out = {key: path for key, path in out.items() if key not in without}
    if without and not out:
        raise SettingError(f"Nothing would be written. Keep one of: {', '.join(known)}.")
    for key, path in out.items():
        allowed = _SUFFIXES.get(Path(known[key].file).suffix)
        if allowed and Path(path).suffix.lower() not in allowed:
            raise OutputError(
                f"'{known[key].label}' cannot be written to '{path}'. Give a file that ends in "
                f"{' or '.join(allowed)}."
            )
    return {key: Path(path) for key, path in out.items()}
