"""The methods in plain NumPy, as the papers print them. Ensembles are (member, point)."""

import numpy as np
from scipy.linalg import sqrtm


def lorenz96(x, forcing=8.0, dt=0.01, steps=5):
    def tendency(x):
        return (np.roll(x, -1, -1) - np.roll(x, 2, -1)) * np.roll(x, 1, -1) - x + forcing

    for _ in range(steps):
        k1 = tendency(x)
        k2 = tendency(x + dt / 2 * k1)
        k3 = tendency(x + dt / 2 * k2)
        k4 = tendency(x + dt * k3)
        x = x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return x


def taper(kind, sigma, distance):
    distance = np.asarray(distance, dtype=float)
    c = np.sqrt(10 / 3) * sigma
    if kind == "none":
        return np.ones_like(distance)
    if kind == "gaspari-cohn":
        z = distance / c
        near = 1 - 5 * z**2 / 3 + 5 * z**3 / 8 + z**4 / 2 - z**5 / 4
        far = 4 - 5 * z + 5 * z**2 / 3 + 5 * z**3 / 8 - z**4 / 2 + z**5 / 12 - 2 / (3 * np.maximum(z, 1))
        return np.where(z <= 1, near, np.where(z < 2, far, 0))
    return (distance < 2 * c) * {"gaussian": np.exp(-(distance**2) / (2 * sigma**2)), "step": 1.0}[kind]


def ring_weights(kind, sigma, centres, size):
    """(centre, point)."""
    gap = np.abs(np.asarray(centres, dtype=float)[:, None] % size - np.arange(size))
    return taper(kind, sigma, np.minimum(gap, size - gap))


def split(ensemble):
    """The mean, and X as (point, member)."""
    return ensemble.mean(axis=0), (ensemble - ensemble.mean(axis=0)).T


def kalman(mean, covariance, operator, y, r):
    gain = np.linalg.solve(operator @ covariance @ operator.T + np.diag(r), operator @ covariance).T
    return mean + gain @ (y - operator @ mean), covariance - gain @ operator @ covariance


def ensrf(ensemble, sites, y, r, weights, squared=False, gradual_factor=1.0, frozen=False):
    """Whitaker and Hamill (2002), in the order given."""
    (mean, x), m, reach = split(ensemble), len(ensemble), np.sum(weights, axis=0)
    x = x * np.where(reach > 0, 1, np.sqrt(gradual_factor))[..., None]
    first = x
    for site, value, variance, w in zip(sites, y, r, weights, strict=True):
        x = x * (gradual_factor ** (w / (2 * np.where(reach > 0, reach, 1))))[:, None]
        h = (first if frozen else x)[site].copy()
        s = h @ h / (m - 1)
        k = w * (x @ h) / ((m - 1) * (s + variance))
        mean = mean + k * (value - mean[site])
        x = x - np.outer(k * w if squared else k, h) / (1 + np.sqrt(variance / (s + variance)))
    return mean + x.T


def letkf(ensemble, sites, y, r, weights):
    """Hunt et al. (2007); with weights of one, the ETKF."""
    (mean, x), m = split(ensemble), len(ensemble)
    observed, d, analysis = x[sites], y - mean[sites], np.empty_like(ensemble)
    for j in range(len(mean)):
        weighted = observed.T * (weights[:, j] / r)
        values, vectors = np.linalg.eigh((m - 1) * np.eye(m) + weighted @ observed)
        increment = x[j] @ (vectors / values) @ vectors.T @ weighted @ d
        analysis[:, j] = mean[j] + increment + np.sqrt(m - 1) * x[j] @ (vectors / np.sqrt(values)) @ vectors.T
    return analysis


def perturbed(ensemble, sites, y, r, columns, noise):
    """Burgers et al. (1998), with H B as `columns` and centred unit noise (member, observation)."""
    gain = columns.T @ np.linalg.inv(columns[:, sites].T + np.diag(r))
    return ensemble + (y + np.sqrt(r) * noise - ensemble[:, sites]) @ gain.T


def analysis(kind, ensemble, sites, y, r, weights, noise=None):
    """For 3D-Var the weights are the fixed covariances."""
    if kind == "enkf":
        return perturbed(ensemble, sites, y, r, weights * np.cov(ensemble.T)[sites], noise)
    if kind == "3dvar":
        return perturbed(ensemble, sites, y, r, weights, noise)
    return {"ensrf": ensrf, "letkf": letkf, "etkf": letkf}[kind](ensemble, sites, y, r, weights)


def inflate(ensemble, factor):
    return ensemble.mean(axis=0) + np.sqrt(factor) * (ensemble - ensemble.mean(axis=0))


def rtps(analysed, background, share):
    after, before = analysed.std(axis=0), background.std(axis=0)
    return inflate(analysed, ((share * before + (1 - share) * after) / after) ** 2)


def rtpp(analysed, background, share):
    return analysed.mean(axis=0) + (1 - share) * split(analysed)[1].T + share * split(background)[1].T


def adapted(factor, background, sites, y, r, weights, v, floor):
    """Miyoshi (2011)."""
    d, variance = y - background.mean(axis=0)[sites], background.var(axis=0, ddof=1)[sites]
    new = factor.copy()
    for j, (f, w) in enumerate(zip(factor, weights.T, strict=True)):
        p, a, b = w.sum(), w @ (d**2 / r), w @ (variance / r)
        if p > 0 and b > 0:
            v_obs = 2 / p * ((f * b + p) / b) ** 2
            new[j] = max(floor, f + v / (v + v_obs) * ((a - p) / b - f))
    return new


def crps(members, truth):
    """The integral of (ensemble's distribution - truth's step)^2, at one point."""
    knots = np.sort(np.append(members, truth))
    below = (members[:, None] <= knots[:-1]).mean(axis=0)
    return np.sum((below - (truth <= knots[:-1])) ** 2 * np.diff(knots))


def efso(observed_analysis, forecast, d, r, summed_error, norm):
    """Kalnay et al. (2012), unlocalized: (observation, point)."""
    covariance = np.cov(observed_analysis.T, forecast.T)[: len(d), len(d) :]
    return np.nan_to_num(d / r)[:, None] * covariance * summed_error * norm


def barotropic(q, hours, dt=1.0, ideal=False):
    """Fields (..., row, column) in 1e-5 /s, by plain FFTs in double precision and SI units."""
    side, width = q.shape[-1], 6.4e6
    most = (side - 1) // 3
    ky, kx = np.fft.fftfreq(side, 1 / side)[:, None], np.fft.rfftfreq(side, 1 / side)
    kept = (abs(kx) <= most) & (abs(ky) <= most) & (kx**2 + ky**2 > 0)
    dx, dy = 2j * np.pi * kx / width, 2j * np.pi * ky / width
    inverse_laplacian = kept / np.where(kept, dx**2 + dy**2, 1)
    beta = 2 * 7.292e-5 * np.cos(np.radians(20)) / 6.371e6
    y = np.arange(128) * 50.0
    d1, d2 = (np.minimum(abs(y - at), 6400 - abs(y - at)) for at in (1000, 3600))
    q0 = (
        np.fft.fft(1e-4 * np.exp(-((d1 / 180) ** 2)) + 3e-5 * np.exp(-((d2 / 400) ** 2)))[ky.astype(int)]
        / 128
        * side**2
    )
    relaxation = kept * (kx == 0) / (48 * 3600) * (not ideal)
    damping = np.exp(-dt / 3 * ((kx**2 + ky**2) / most**2) ** 4 * (not ideal))

    def tendency(waves):
        psi = inverse_laplacian * waves
        u, v, q_x, q_y = (np.fft.irfft2(each) for each in (-dy * psi, dx * psi, dx * waves, dy * waves))
        return -(kept * np.fft.rfft2(u * q_x + v * q_y)) - beta * dx * psi - relaxation * (waves - q0)

    waves, seconds = kept * np.fft.rfft2(1e-5 * q), 3600 * dt
    for _ in range(round(hours / dt)):
        a = tendency(waves)
        b = tendency(waves + seconds / 2 * a)
        c = tendency(waves + seconds / 2 * b)
        d = tendency(waves + seconds * c)
        waves = damping * (waves + seconds / 6 * (a + 2 * b + 2 * c + d))
    return 1e5 * np.fft.irfft2(waves)


def wind_speed(q):
    """In m/s."""
    ky, kx = 2 * np.pi / 6.4e6 * np.array(np.meshgrid(*2 * [np.fft.fftfreq(64, 1 / 64)], indexing="ij"))
    psi = -np.fft.fft2(1e-5 * q.reshape(64, 64)) / np.where(kx**2 + ky**2 > 0, kx**2 + ky**2, np.inf)
    return np.hypot(np.fft.ifft2(1j * ky * psi).real, np.fft.ifft2(1j * kx * psi).real)


def taper_modes(weights, kept):
    """(site, mode): leading eigenvectors to that share of the trace, in whole pairs, with rows of unit length."""
    values, vectors = np.linalg.eigh(weights)
    count = np.searchsorted(np.cumsum(values[::-1]), kept * len(weights)) + 1
    count += count % 2 == 0
    modes = vectors[:, -count:] * np.sqrt(values[-count:])
    return modes / np.linalg.norm(modes, axis=1, keepdims=True)


def getkf(ensemble, operator, y, r, modes):
    """Form (8) of Bishop, Whitaker and Lei (2020), as it is written."""
    mean, anomalies = split(ensemble)
    z = (modes[:, :, None] * anomalies[:, None]).reshape(len(mean), -1) / np.sqrt(len(ensemble) - 1)
    h = operator / np.sqrt(r)[:, None]
    s = h @ z
    a = np.eye(z.shape[1]) + s.T @ s
    mean = mean + z @ np.linalg.inv(a) @ s.T @ ((y - operator @ mean) / np.sqrt(r))
    return mean + ((np.eye(len(mean)) - z @ np.linalg.inv(a + sqrtm(a).real) @ s.T @ h) @ anomalies).T


def patch_letkf(members, observed, places, y, r, dry, patch, depth, sigma, rho):
    """The chapter's equations (2.5) to (2.16), patch by patch. Members are (member, layer, row, column).

    Places are (row, column, layer). Neighbouring layers that see the same observations share their decomposition.
    """
    count, result = len(members), members.copy()
    mean, observed_mean, spread = members.mean(axis=0), observed.mean(axis=0), observed - observed.mean(axis=0)
    for row, column in np.argwhere(dry):
        near, before = np.flatnonzero((abs(places[:, :2] - [row, column]) <= patch).all(axis=1)), None
        for layer in range(members.shape[1]):
            local = near[abs(places[near, 2] - layer) <= depth]
            if len(local) and not np.array_equal(local, before):
                distance = 10 * np.hypot(*(places[local, :2] - [row, column]).T)
                weighted = spread[:, local] * np.exp(-(distance**2) / (2 * sigma**2)) / r[local]
                values, vectors = np.linalg.eigh(weighted @ spread[:, local].T + (count - 1) / rho * np.eye(count))
                shift = vectors / values @ vectors.T @ weighted @ (y - observed_mean)[local]
                weights, before = np.sqrt(count - 1) * vectors / np.sqrt(values) @ vectors.T + shift[:, None], local
            if len(local):
                at = (layer, row, column)
                result[:, *at] = mean[at] + (members[:, *at] - mean[at]) @ weights
    return result


def soil_tendency(theta, rain):
    """For (layer, ...), in a day."""
    thickness, b = np.array([0.1, 0.25, 0.65, 2.0])[:, None], 5.375
    flux = 0.3 * (theta / 0.45) ** (2 * b + 3)
    diffusivity = b * 0.3 * 0.48 / 0.45 * ((theta[1:] + theta[:-1]) / 0.9) ** (b + 2)
    flux[:-1] -= diffusivity * np.diff(theta, axis=0) / ((thickness[1:] + thickness[:-1]) / 2)
    drawn = 0.003 * np.array([0.4, 0.35, 0.2, 0.05])[:, None] * np.clip((theta - 0.14) / 0.16, 0, 1)
    return (np.vstack([rain, flux[:-1]]) - flux - drawn) / thickness
