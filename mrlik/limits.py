"""Sizes far above real use, past which input is refused before memory is allocated for it."""

from mrlik.errors import MrlikError

LIMITS = {
    "bytes in a file": 2_000_000_000,
    "occasions": 5_000,
    "records": 20_000_000,
    "records x occasions": 1_000_000_000,
    "groups": 10_000,
    "states": 60,
    "mixture classes": 20,
    "betas": 5_000,
    "random effects": 2_000,
    "quadrature nodes": 20_000,
    "PIM cells": 50_000_000,
    "design matrix cells": 100_000_000,
    "models in a grid": 10_000,
    "characters in a formula": 2_000,
    "levels of nesting in a formula": 20,
    "terms in a formula": 1_000,
    "possible histories": 2_000_000,
    "replicates": 1_000_000,
}


def check_limit(what: str, size: float, place: str) -> None:
    """Refuse a `size` past the limit for `what`, a key of `LIMITS`. `place` begins the message."""
    if size > LIMITS[what]:
        raise MrlikError(f"{place}: {size:,.0f} {what} is past mrlik's limit of {LIMITS[what]:,}.")
