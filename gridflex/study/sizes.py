"""Stated limits on a study's size."""

from gridflex.errors import input_error

MOST = {
    "buses": 100_000,
    "periods": 250_000,
    "scenarios": 100_000,
    "offers": 1_000_000,
    "periods times units": 100_000_000,
    "periods in one plan": 3_000,
}


def require_at_most(source: str, what: str, count: int) -> None:
    if count > MOST[what]:
        remedy = (
            "Split the study, or reduce it."
            if what != "scenarios"
            else "Reduce them with 'gridflex scenarios --reduce'."
        )
        raise input_error(source, f"It has {count:,} {what}, and the limit is {MOST[what]:,}.", remedy)
