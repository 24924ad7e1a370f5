"""The two-layer model in plain double-precision NumPy: complex FFTs, and Runge-Kutta or the same leapfrog."""

import numpy as np

A, OMEGA, G, DAY = 6.37122e6, 7.292e-5, 9.80616, 86400.0


class Globe:
    """Waves are (..., variable, layer, m, n), where the variables are vorticity, divergence and thickness."""

    def __init__(self, truncation=31):
        self.top, self.rows = truncation, {21: 32, 31: 48}[truncation]
        self.mu, weights = np.polynomial.legendre.leggauss(self.rows)
        self.weights, self.lon = weights / 2, np.arange(2 * self.rows) * np.pi / self.rows
        self.m, self.n = np.ogrid[: truncation + 1, : truncation + 2]
        self.kept = (self.m <= self.n) & (self.n <= truncation)
        self.e = np.sqrt(np.maximum(self.n**2 - self.m**2, 0) / abs(4 * self.n**2 - 1))
        self.table = self.legendre(self.mu)
        self.laplacian = -self.n * (self.n + 1) / A**2
        self.cos, self.f = np.sqrt(1 - self.mu**2)[:, None], 2 * OMEGA * self.mu[:, None]
        self.ground = 8000 * (self.mu**2 - self.mu**4)[:, None] * np.sin(2 * self.lon)
        self.damping = (self.laplacian / self.laplacian[0, truncation]) ** 4 / {21: DAY, 31: DAY / 2}[truncation]
        self.rest = self.reference()
        self.rest_upper, self.ground_waves = self.grid(self.rest[2, 1]), self.waves(self.ground)

    def legendre(self, mu):
        table = np.zeros((self.top + 1, self.top + 2, len(mu)))
        for m in range(self.top + 1):
            table[m, m] = np.sqrt((1 + 1 / (2 * m)) * (1 - mu**2)) * table[m - 1, m - 1] if m else 1
            for n in range(m + 1, self.top + 2):
                table[m, n] = (mu * table[m, n - 1] - self.e[m, n - 1] * table[m, n - 2]) / self.e[m, n]
        return table

    def _times(self, matrices, values):
        """A real matrix for each m, on complex values (..., m, index)."""
        columns = np.ascontiguousarray(values.reshape(-1, *values.shape[-2:]).transpose(1, 2, 0))
        return (matrices @ columns.view(float)).view(complex).transpose(2, 0, 1).reshape(*values.shape[:-1], -1)

    def grid(self, waves):
        zonal = self._times(self.table.swapaxes(1, 2), waves)
        return np.fft.irfft(zonal.swapaxes(-1, -2), 2 * self.rows, norm="forward")

    def waves(self, field):
        zonal = np.fft.rfft(field, norm="forward")[..., : self.top + 1].swapaxes(-1, -2)
        return self._times(self.table * self.weights, zonal)

    def at(self, waves, latitude, longitude):
        terms = (
            waves * self.legendre(np.sin(np.radians([latitude])))[..., 0] * np.exp(1j * self.m * np.radians(longitude))
        )
        return np.sum(np.where(self.m, 2, 1) * terms.real)

    def _neighbours(self, waves):
        """e(n) c(n-1), and e(n+1) c(n+1)."""
        return self.e * np.roll(waves, 1, axis=-1), np.roll(self.e * waves, -1, axis=-1)

    def winds(self, z, d):
        psi, chi = (each / np.where(self.n, self.laplacian, np.inf) for each in (z, d))
        g_psi, g_chi = (
            (self.n + 2) * above - (self.n - 1) * below for below, above in map(self._neighbours, (psi, chi))
        )
        return self.grid(np.array([1j * self.m * chi - g_psi, 1j * self.m * psi + g_chi])) / (A * self.cos)

    def curl_and_divergence(self, x, y):
        a, b = self.waves(np.array([x, y]) / self.cos)
        j_a, j_b = ((self.n + 1) * below - self.n * above for below, above in map(self._neighbours, (a, b)))
        return self.kept * (1j * self.m * b + j_a) / A, self.kept * (1j * self.m * a - j_b) / A

    def reference(self):
        jet = 24 * (2 * self.mu[:, None] * self.cos) ** 2 + 0 * self.lon
        waves = np.zeros((3, 2, *self.kept.shape), complex)
        z = waves[0, 1] = self.curl_and_divergence(jet, 0 * jet)[0]
        u = self.winds(z, 0 * z)[0]
        head = self.curl_and_divergence(0 * u, -(self.grid(z) + self.f) * u)[1] / np.where(self.n, self.laplacian, 1)
        waves[2, 1] = self.kept * (head - self.waves(u**2 / 2)) / (G * 30 / 280)
        waves[2, 0] = self.kept * (-waves[2, 1] - self.waves(self.ground))
        waves[2, :, 0, 0] = 5000, 10_000
        return waves

    def tendency(self, waves):
        z, d, h = np.moveaxis(waves, -4, 0)
        (u, v), (spin, depth) = self.winds(z, d), self.grid(np.array([z, h]))
        lower = np.array([1, 0])[:, None, None]
        q = (self.rest_upper - depth[..., 1:, :, :]) / (20 * DAY)
        x, y = (
            sign * (spin + self.f) * other - q * np.diff(own, axis=-3) / (2 * depth) - lower * own / (4 * DAY)
            for sign, own, other in ((1, u, v), (-1, v, u))
        )
        curl, divergence = self.curl_and_divergence(x, y)
        pressure = G * (self.ground_waves + h.sum(axis=-3, keepdims=True) + (1 - lower) * h * 30 / 280)
        head = self.kept * (pressure + self.waves((u**2 + v**2) / 2))
        exchange = (1 - 2 * lower) * (self.rest[2, 1] - h[..., 1:, :, :]) / (20 * DAY)
        outflow = self.curl_and_divergence(depth * u, depth * v)[1]
        slopes = curl - self.damping * z, divergence - self.laplacian * head - self.damping * d, exchange - outflow
        return np.stack(slopes, axis=-4)

    def runge_kutta(self, waves, hours, dt=1200):
        for _ in range(round(3600 * hours / dt)):
            a = self.tendency(waves)
            b = self.tendency(waves + dt / 2 * a)
            c = self.tendency(waves + dt / 2 * b)
            waves = waves + dt / 6 * (a + 2 * b + 2 * c + self.tendency(waves + dt * c))
        return waves

    def leapfrog(self, waves, steps, dt):
        """For one state."""
        linear = np.zeros((self.top + 2, 6, 6))
        for n, (k, laplacian) in enumerate(zip(self.damping[0], self.laplacian[0], strict=True)):
            linear[n, :4, :4] = -np.diag([k + 1 / (4 * DAY), k] * 2)
            linear[n, 2:4, 4:] = -laplacian * G * np.array([[1, 1], [1, 310 / 280]])
            linear[n, 4:, 2:4], linear[n, 4:, 5] = -10_000 * np.eye(2), np.array([1, -1]) / (20 * DAY)

        def times(matrices, x):
            return np.einsum("nij,jmn->imn", matrices, x.reshape(6, *self.kept.shape)).reshape(x.shape)

        def step(old, mid, w):
            known = old + w / 2 * times(linear, old) + w * (self.tendency(mid) - times(linear, mid))
            return times(np.linalg.inv(np.eye(6) - w / 2 * linear), known)

        old, now = waves, step(waves, step(waves, waves, dt / 2), dt)
        for _ in range(steps - 1):
            new = step(old, now, 2 * dt)
            old, now = now + 0.04 * (old - 2 * now + new), new
        return now

    def fields(self, waves):
        """The product's six fields, end to end, and room for its sites."""
        (u, v), h = self.winds(waves[0], waves[1]), self.grid(waves[2])
        return np.concatenate([np.ravel([h[0] + self.ground, h[1], u[0], v[0], u[1], v[1]]), np.zeros(362)])

    def from_fields(self, state):
        height, upper, u1, v1, u2, v2 = state[:-362].reshape(6, self.rows, -1)
        z, d = self.curl_and_divergence(np.array([u1, u2]), np.array([v1, v2]))
        return np.array([z, d, self.kept * self.waves(np.array([height - self.ground, upper]))])

    def energy(self, state):
        """Kinetic, and the potential energy beyond that of flat layers."""
        height, upper, u1, v1, u2, v2 = state[:-362].reshape(6, self.rows, -1)
        kinetic = (height - self.ground) * (u1**2 + v1**2) + upper * (u2**2 + v2**2)
        potential = G * ((height + upper - 15_000) ** 2 + 30 / 280 * (upper - 10_000) ** 2)
        return (kinetic + potential).mean(axis=1) @ self.weights / 2
