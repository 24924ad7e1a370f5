"""Smoothers, variational and non-Gaussian methods in plain NumPy, as the papers print them.

Ensembles are (member, value). Every observation is of one site, and `weights` (observation, value) is the taper.
"""

import numpy as np
from scipy import optimize
from scipy.special import ndtr, ndtri


def power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values.clip(min=0 if exponent > 0 else 1e-300) ** exponent @ vectors.T


def kalman_and_rts(mean, covariance, step, operator, errors, readings, noise=0):
    """The analyses' and the smoothed (mean, covariance) of each time, from the start on. NaN is a missing reading."""
    analyses, forecasts = [(mean, covariance)], [None]
    for y in readings:
        mean, covariance = step @ mean, step @ covariance @ step.T + noise
        forecasts.append((mean, covariance))
        seen = ~np.isnan(y)
        h = operator[seen]
        gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + errors[np.ix_(seen, seen)])
        mean, covariance = mean + gain @ (y[seen] - h @ mean), covariance - gain @ h @ covariance
        analyses.append((mean, covariance))
    smoothed = [analyses[-1]]
    for (xa, pa), (xf, pf) in zip(analyses[-2::-1], forecasts[:0:-1], strict=True):
        back = pa @ step.T @ np.linalg.inv(pf)
        smoothed.insert(0, (xa + back @ (smoothed[0][0] - xf), pa + back @ (smoothed[0][1] - pf) @ back.T))
    return analyses, smoothed


def local_transforms(predicted, y, r, weights):
    """For each value, w and T."""
    count, anomalies = len(predicted) - 1, predicted - predicted.mean(axis=0)
    for own in weights.T:
        weighted = anomalies * own / r
        root = power(count * np.eye(count + 1) + weighted @ anomalies.T, -0.5)
        yield root @ root @ weighted @ (y - predicted.mean(axis=0)), np.sqrt(count) * root


def transformed(ensemble, transforms):
    mean = ensemble.mean(axis=0)
    return mean + np.array([x @ (w[:, None] + t) for x, (w, t) in zip((ensemble - mean).T, transforms, strict=True)]).T


def four_d_letkf(path, sites, readings, r, weights):
    """`path` has the members at each of the window's times."""
    predicted, stacked = np.hstack([each[:, sites] for each in path]), np.tile(weights, (len(path), 1))
    return transformed(path[-1], local_transforms(predicted, np.ravel(readings), r, stacked))


def four_d_envar_mean(path, sites, readings, r, between, share, static):
    """The Kalman update with the hybrid covariance between times. `between` is the taper of each site at each other."""
    anomalies = [each - each.mean(axis=0) for each in path]

    def covariance(one, other):
        return (1 - share) * static + share * between * (one.T @ other) / (len(one) - 1)

    system = np.block([[covariance(a, b)[np.ix_(sites, sites)] for b in anomalies] for a in anomalies])
    across = np.hstack([covariance(anomalies[-1], b)[:, sites] for b in anomalies])
    innovation = np.ravel(readings) - np.concatenate([each.mean(axis=0)[sites] for each in path])
    return path[-1].mean(axis=0) + across @ np.linalg.solve(system + r * np.eye(len(system)), innovation)


def finite_size_constants(members, certainty, eigenvalues):
    correction = (1 - 1 / members**2) ** (np.mean((members - 1) / (members - 1 + eigenvalues)) / 2)
    return certainty * (1 + 1 / members) / correction, certainty * members * correction


def ienks(ensemble, forecast, sites, y, r, weights, iterations, certainty=0, tolerance=0):
    """The members at the window's start, with a transform for each value."""
    members, size = ensemble.shape
    count, transforms, constants = members - 1, [(np.zeros(members), np.eye(members))] * size, {}
    for _ in range(iterations):
        predicted, longest = forecast(transformed(ensemble, transforms))[:, sites], 0
        for value, (w, t) in enumerate(transforms):
            slopes = np.linalg.solve(t, predicted - predicted.mean(axis=0))
            weighted = slopes * weights[:, value] / r
            products, prior = weighted @ slopes.T, count
            if certainty:
                if value not in constants:
                    constants[value] = finite_size_constants(members, certainty, np.linalg.eigvalsh(products))
                prior = constants[value][1] / (constants[value][0] + w @ w)
            root = power(prior * np.eye(members) + products, -0.5)
            step = root @ root @ (weighted @ (y - predicted.mean(axis=0)) - prior * w)
            transforms[value], longest = (w + step, np.sqrt(count) * root), max(longest, np.sqrt(count * step @ step))
        if longest < tolerance:
            break
    return transformed(ensemble, transforms)


def lorenz96_with_adjoint(x, steps, dt):
    """The state so many steps later, and the function that takes a gradient back from there."""

    def tendency(x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8

    def transposed(x, a):
        behind, ahead = np.roll(x, 2) * np.roll(a, 1), (np.roll(x, -2) - np.roll(x, 1)) * np.roll(a, -1)
        return behind + ahead - np.roll(x, -1) * np.roll(a, -2) - a

    stages = []
    for _ in range(steps):
        k1 = tendency(x)
        k2 = tendency(second := x + dt / 2 * k1)
        k3 = tendency(third := x + dt / 2 * k2)
        stages.append((x, second, third, fourth := x + dt * k3))
        x = x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + tendency(fourth))

    def back(a):
        for first, second, third, fourth in stages[::-1]:
            g4 = dt * transposed(fourth, a / 6)
            g3 = dt * transposed(third, a / 3 + g4)
            g2 = dt * transposed(second, a / 3 + g3 / 2)
            a = a + dt * transposed(first, a / 6 + g2 / 2) + g2 + g3 + g4
        return a

    return x, back


def four_d_var(background, variance, y, r, steps, dt, tolerance):
    """The window's first state, by L-BFGS, when every site is observed at its end."""

    def cost(v):
        end, back = lorenz96_with_adjoint(background + np.sqrt(variance) * v, steps, dt)
        return (v @ v + (y - end) @ (y - end) / r) / 2, v - np.sqrt(variance) * back((y - end) / r)

    options = {"gtol": tolerance, "ftol": 0}
    found = optimize.minimize(cost, np.zeros(len(background)), jac=True, method="L-BFGS-B", options=options)
    return background + np.sqrt(variance) * found.x


def normalised(logarithms):
    weights = np.exp(logarithms - logarithms.max())
    return weights / weights.sum()


def gaussian(residual):
    return -(residual**2) / 2


def lnetf(ensemble, sites, y, r, weights, widening, log_density=gaussian):
    residuals, transforms = (y - ensemble[:, sites]) / np.sqrt(r), []
    for own in weights.T:
        u = normalised(log_density(residuals * np.sqrt(own) / widening).sum(axis=1))
        transforms.append((u, np.sqrt(len(u)) * power(np.diag(u) - np.outer(u, u), 0.5)))
    return transformed(ensemble, transforms)


def local_particles(ensemble, sites, y, r, weights, mixing, offsets):
    """`offsets` are the uniform numbers of the resamplings."""
    prior, members, ensemble = ensemble, len(ensemble), ensemble.copy()
    omega = np.full(ensemble.shape, 1 / members)
    for site, value, share, offset in zip(sites, y, mixing * weights, offsets, strict=True):
        omega *= 1 + share * (members * normalised(gaussian((value - prior[:, site]) / np.sqrt(r)))[:, None] - 1)
        omega /= omega.sum(axis=0)
        mean = (omega * prior).sum(axis=0)
        variance = (omega * (prior - mean) ** 2).sum(axis=0) / (1 - (omega**2).sum(axis=0))
        reached = normalised(gaussian((value - ensemble[:, site]) / np.sqrt(r))).cumsum()
        drawn, picks = np.searchsorted(reached, (offset + np.arange(members)) / members), np.arange(members)
        picks[~np.isin(picks, drawn)] = drawn[1:][drawn[1:] == drawn[:-1]]
        merged = share * ensemble[picks] + (1 - share) * ensemble
        merged = mean + (merged - merged.mean(axis=0)) * np.sqrt(variance) / merged.std(axis=0, ddof=1)
        ensemble = np.where(share > 0, merged, ensemble)
    return ensemble


def regressed(ensemble, prior, posterior, taper, factor=np.ones_like):
    anomalies, own = ensemble - ensemble.mean(axis=0), prior - prior.mean()
    correlation = own @ anomalies / np.sqrt(own @ own * (anomalies**2).sum(axis=0) + 1e-300)
    return ensemble + np.outer(posterior - prior, taper * factor(np.abs(correlation)) * (own @ anomalies) / (own @ own))


def corrected_eakf(ensemble, sites, y, r, weights, table):
    for site, value, taper in zip(sites, y, weights, strict=True):
        prior = ensemble[:, site]
        left = r / (r + prior.var(ddof=1))
        posterior = prior.mean() + (1 - left) * (value - prior.mean()) + np.sqrt(left) * (prior - prior.mean())
        nodes = np.linspace(0, 1, len(table))
        ensemble = regressed(ensemble, prior, posterior, taper, lambda c: np.interp(c, nodes, table))  # noqa: B023
    return ensemble


class RankHistogram:
    """Unbounded, and with no ties."""

    def __init__(self, values):
        self.members, self.deviation = np.sort(values), values.std(ddof=1)
        self.quantiles = np.arange(1, len(values) + 1) / (len(values) + 1)
        self.left, self.right = self.members[[0, -1]] - self.deviation * ndtri(self.quantiles[[0, -1]])

    def cdf(self, x):
        tail = ndtr((x - np.where(x < self.members[0], self.left, self.right)) / self.deviation)
        return np.where(
            (x < self.members[0]) | (x > self.members[-1]), tail, np.interp(x, self.members, self.quantiles)
        )

    def inverse(self, q):
        tail = np.where(q < 0.5, self.left, self.right) + self.deviation * ndtri(q)
        is_inside = (q >= self.quantiles[0]) & (q <= self.quantiles[-1])
        return np.where(is_inside, np.interp(q, self.quantiles, self.members), tail)

    def updated(self, values, y, r):
        likelihoods = np.pad(normalised(gaussian((y - self.members) / np.sqrt(r))), 1, mode="edge")
        reached = np.append(0, np.cumsum(likelihoods[1:] + likelihoods[:-1]))
        return self.inverse(np.interp(self.cdf(values), reached / reached[-1], np.linspace(0, 1, len(reached))))


def rhf(ensemble, sites, y, r, weights):
    for site, value, taper in zip(sites, y, weights, strict=True):
        prior = ensemble[:, site]
        ensemble = regressed(ensemble, prior, RankHistogram(prior).updated(prior, value, r), taper)
    return ensemble


def qceff(ensemble, sites, y, r, weights, factor):
    fits = [RankHistogram(each) for each in ensemble.T]
    probits = np.array([ndtri(fit.cdf(each)) for fit, each in zip(fits, ensemble.T, strict=True)]).T
    probits = probits.mean(axis=0) + np.sqrt(factor) * (probits - probits.mean(axis=0))
    for site, value, taper in zip(sites, y, weights, strict=True):
        prior = fits[site].inverse(ndtr(probits[:, site]))
        now = RankHistogram(prior)
        probits = regressed(probits, ndtri(now.cdf(prior)), ndtri(now.cdf(now.updated(prior, value, r))), taper)
    return np.array([fit.inverse(ndtr(each)) for fit, each in zip(fits, probits.T, strict=True)]).T
