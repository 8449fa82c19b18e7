"""Tells the analyst where the endmembers leave a material unexplained."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.dictionary import Advice
from ..core.selection.unexplained import find_missing_material
from ..inputs.scene import Scene
from .endmember import Endmember, spectra_of


def with_missing_material(
    endmembers: Sequence[Endmember], scene: Scene
) -> tuple[list[Endmember], list[Advice]]:
    """The advice, if there is any, also goes to the endmember that stands in for the material."""
    endmembers = list(endmembers)
    missing = find_missing_material(scene.pixels, scene.positions, spectra_of(endmembers, scene))
    if missing is None:
        return endmembers, []
    stand_in, grid = endmembers[missing.stand_in], scene.image.grid
    place = f"row {missing.row}, col {missing.col}"
    if grid.transform is not None:
        place += " (x {:.9g}, y {:.9g})".format(
            *grid.centres(np.array([[missing.row, missing.col]]))[0]
        )
    message = (
        f"A material is probably missing near {place}: {missing.share:.1%} of the image fits "
        f"badly in the same way, and is mapped mostly as '{stand_in.material}'. Add an area or a "
        "spectrum for it, raise that material's count, or mask it."
    )
    endmembers[missing.stand_in] = replace(stand_in, advice=f"{stand_in.advice} {message}".strip())
    return endmembers, [
        Advice(
            "missing-material", (stand_in.material,), message, (int(missing.row), int(missing.col))
        )
    ]
