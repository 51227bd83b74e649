"""The efficiencies of the gold wire, by separation of variables."""

import numpy as np
from scipy.special import h1vp, hankel1, jv, jvp

x = 1.33 * 2 * np.pi / 0.4 * 0.05  # the wavenumber in water, times the radius
m = np.sqrt(-1.0782 + 5.8089j) / 1.33  # the index of gold, relative to water
n = np.arange(-20, 21)

inside, slope = m * jv(n, m * x), jvp(n, m * x)
a = (inside * jvp(n, x) - slope * jv(n, x)) / (inside * h1vp(n, x) - slope * hankel1(n, x))
scattering, extinction = 2 / x * np.sum(np.abs(a) ** 2), 2 / x * np.sum(a.real)
print(f"absorption {extinction - scattering:.9f}, scattering {scattering:.9f}")
