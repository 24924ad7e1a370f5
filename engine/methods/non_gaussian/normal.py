"""The normal distribution function and its inverse, for kernels."""

import math

from assimilab.engine.compiled.kernel import inner_kernel

_LEAST = 1e-300


@inner_kernel
def normal_probability(value: float) -> float:
    return 0.5 * math.erfc(-value / math.sqrt(2))


@inner_kernel
def normal_quantile(probability: float) -> float:
    """Abramowitz and Stegun's formula 26.2.22, and two of Halley's steps. It is finite at 0 and at 1 too."""
    tail = max(min(probability, 1 - probability), _LEAST)
    root = math.sqrt(-2 * math.log(tail))
    value = (2.30753 + 0.27061 * root) / (1 + root * (0.99229 + 0.04481 * root)) - root
    for _ in range(2):
        miss = (normal_probability(value) - tail) * math.sqrt(2 * math.pi) * math.exp(value * value / 2)
        value -= miss / (1 + value * miss / 2)
    return value if probability < 0.5 else -value
