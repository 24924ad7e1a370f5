"""The values of `filter.order`. Each gives one permutation of the observations for each cycle."""

import numpy as np

from assimilab.engine.compiled.kernel import Integers


def natural(generator: np.random.Generator, shape: tuple[int, ...]) -> Integers:
    """By site."""
    return np.tile(np.arange(shape[1], dtype=np.int64), (shape[0], 1))


def random(generator: np.random.Generator, shape: tuple[int, ...]) -> Integers:
    """A new permutation each cycle."""
    orders = natural(generator, shape)
    return generator.permuted(orders, axis=1, out=orders)


RULES = {"random": random, "natural": natural}
