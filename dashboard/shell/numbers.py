"""Numbers as a page says them."""

import math


def figure_text(value: float, pattern: str = ".2f") -> str:
    """A number for a readout; a dash if it is not defined."""
    if not math.isfinite(value):
        return "–"
    sign, rest = ("+", pattern[1:]) if pattern.startswith("+") else ("", pattern)
    return format(float(value), f"{sign}z{rest}" if abs(value) < 1e5 else ".1e").replace("-", "−")


def with_margin(value: float, margin: float, pattern: str = ".3f") -> str:
    """With no margin, if that is not known yet."""
    return figure_text(value, pattern) + f" ± {figure_text(margin, pattern.lstrip('+'))}" * bool(margin > 0)


def pattern_for(*values: float, decimals: int = 2) -> str:
    """So many decimals, more if the largest value would show under two digits, and none for thousands."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0) or 1
    return ".1e" if largest < 1e-5 else f".{max(decimals * (largest < 1000), 1 - math.floor(math.log10(largest)))}f"
