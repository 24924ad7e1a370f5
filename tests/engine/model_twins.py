"""The models in plain NumPy, written from their papers' equations. States are (..., value)."""

import numpy as np


def at(values, offset):
    """The value at j + offset, for each j."""
    return np.roll(values, -offset, axis=-1)


def runge_kutta(tendency, state, dt, steps):
    for _ in range(steps):
        first = tendency(state)
        second = tendency(state + dt / 2 * first)
        third = tendency(state + dt / 2 * second)
        state = state + dt / 6 * (first + 2 * second + 2 * third + tendency(state + dt * third))
    return state


def lorenz96(x, forcing=8):
    return (at(x, 1) - at(x, -2)) * at(x, -1) - x + forcing


def two_scale(state, sites=8, forcing=20, h=1, b=10, c=10):
    u, v = state[..., :sites], state[..., sites:]
    sums = v.reshape(*u.shape, -1).sum(axis=-1)
    fast = c * b * at(v, 1) * (at(v, -1) - at(v, 2)) - c * v + h * c / b * np.repeat(u, v.shape[-1] // sites, axis=-1)
    return np.concatenate([lorenz96(u, forcing) - h * c / b * sums, fast], axis=-1)


CLOSURES = {
    "quartic": lambda u: 0.262 + 1.45 * u - 0.0121 * u**2 - 0.00713 * u**3 + 0.000296 * u**4,
    "linear": lambda u: 0.74 + 0.82 * u,
    "none": lambda u: 0,
}


def kuramoto(u, dt=0.5, viscosity=1):
    """One step of ETDRK4, with the contour means of Kassam and Trefethen (2005)."""
    size = u.shape[-1]
    k = np.append(np.arange(size // 2), 0) * 8 / size
    exact = dt * (k**2 - viscosity * k**4)
    z = exact[:, None] + np.exp(1j * np.pi * (np.arange(32) + 0.5) / 32)
    q, f1, f2, f3 = (
        dt * each.mean(axis=1).real
        for each in (
            (np.exp(z / 2) - 1) / z,
            (-4 - z + np.exp(z) * (4 - 3 * z + z**2)) / z**3,
            (2 + z + np.exp(z) * (z - 2)) / z**3,
            (-4 - 3 * z - z**2 + np.exp(z) * (4 - z)) / z**3,
        )
    )

    def nonlinear(waves):
        return -0.5j * k * np.fft.rfft(np.fft.irfft(waves) ** 2)

    v, half = np.fft.rfft(u), np.exp(exact / 2)
    a = half * v + q * nonlinear(v)
    b = half * v + q * nonlinear(a)
    c = half * a + q * (2 * nonlinear(b) - nonlinear(v))
    return np.fft.irfft(half**2 * v + f1 * nonlinear(v) + 2 * f2 * (nonlinear(a) + nonlinear(b)) + f3 * nonlinear(c))


def _terms(width):
    """Lorenz's modified sum: offsets and weights."""
    offsets = range(-(width // 2), width // 2 + 1)
    return [(each, 0.5 if width % 2 == 0 and abs(each) == width // 2 else 1) for each in offsets]


def bracket(x, y, width):
    """Equation 7 of Lorenz (2005), as its double sum."""
    return (
        sum(
            first * second * (at(x, -width + j - i) * at(y, width + j) - at(x, -2 * width - i) * at(y, -width - j))
            for j, first in _terms(width)
            for i, second in _terms(width)
        )
        / width**2
    )


def long_waves(z, reach):
    alpha, beta = (3 * reach**2 + 3) / (2 * reach**3 + 4 * reach), (2 * reach**2 + 1) / (reach**4 + 2 * reach**2)
    return sum(weight * (alpha - beta * abs(i)) * at(z, i) for i, weight in _terms(2 * reach))


def lorenz05(z, width=32, reach=12, b=10, c=2.5, forcing=15):
    x = long_waves(z, reach)
    y = z - x
    return bracket(x, x, width) + b**2 * bracket(y, y, 1) + c * bracket(y, x, 1) - x - b * y + forcing


def tracer(state, dt=0.05, source=5):
    """One step of one state."""
    wind, q = np.split(state, 2)
    sites = np.arange(len(q))
    arrived = np.interp(sites - 5 * wind * dt, sites, q, period=len(q))
    q = np.maximum(0, (arrived + source * dt * (sites == 0)) * np.exp(-0.25 * dt) - 0.1 * dt)
    return np.append(runge_kutta(lorenz96, wind, dt, 1), q)


def ikeda(state, kept=0.9):
    point = state[..., 0] + 1j * state[..., 1]
    later = 1 + kept * point * np.exp(1j * (0.4 - 6 / (1 + abs(point) ** 2)))
    return np.stack([later.real, later.imag], axis=-1)


def kalman(mean, covariance, operator, errors, values):
    gain = covariance @ operator.T @ np.linalg.inv(operator @ covariance @ operator.T + errors)
    return mean + gain @ (values - operator @ mean), covariance - gain @ operator @ covariance
