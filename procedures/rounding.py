"""Rounding as a person does it on paper, so that a report can be redone by hand."""

from decimal import ROUND_HALF_UP, Decimal


def significant(value: float, figures: int = 3) -> float:
    """Round half up in decimal: 2.675 gives 2.68, and 1145 gives 1150."""
    # Twelve figures first, so that binary noise (1.15 * 3 is 3.4499999999999997) does not decide a half.
    exact = Decimal(f"{value:.12g}")
    return float(exact.quantize(Decimal(1).scaleb(exact.adjusted() - figures + 1), ROUND_HALF_UP))
