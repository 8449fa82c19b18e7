"""The names of the method's options. They stand apart so that listing them loads no solver."""

from collections.abc import Sequence

from .errors import SettingError

CONSTRAINTS = ("nonnegative", "sum-to-one", "none")
SEARCHES = ("thorough", "paper")
DISTANCES = ("inner-product", "euclidean", "angle", "mean-removed-angle")
METHODS = ("mpnals", "spa", "snpa", "nfindr", "vca", "sdsomp", "glup", "fgnsr")


def check_choice(setting: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise SettingError(
            f"'{value}' is not a choice of {setting.replace('_', ' ')}. Use one of: "
            f"{', '.join(choices)}.",
            settings=[setting],
        )
