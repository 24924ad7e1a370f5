"""The shapes that an observation's random error can have. Each is drawn with variance one."""

import math
from dataclasses import dataclass

import numpy as np

from assimilab.engine.core.types import Floats

DISTRIBUTIONS = {"gaussian": "Gaussian", "laplace": "Laplace", "student": "Student's t"}


@dataclass(frozen=True)
class Distribution:
    """A sampler, for `Streams`. Only Student's has degrees of `freedom`."""

    kind: str = "gaussian"
    freedom: float = math.inf

    def __call__(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        if self.kind == "laplace":
            return generator.laplace(scale=math.sqrt(1 / 2), size=shape)
        if self.kind == "student":
            return generator.standard_t(self.freedom, shape) * math.sqrt(1 - 2 / self.freedom)
        return generator.standard_normal(shape)


def truncated(normal: Floats, least: Floats, most: Floats) -> Floats:
    """Unit normal numbers, moved to the same quantiles of the normal curve that is cut off at these ends."""
    from scipy.special import ndtr, ndtri

    below, within = ndtr(least), ndtr(most) - ndtr(least)
    return np.clip(ndtri(below + within * ndtr(normal)), least, most)
