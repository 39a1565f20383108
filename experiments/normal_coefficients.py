"""Derive the rational approximations in jaxtail/numerics/normal.py, and print them with their errors."""

import mpmath as mp

mp.mp.dps = 60


def scaled_tail(a):
    return mp.ncdf(-a) * mp.exp(a * a / 2)


def quantile_gap(s):
    return s - mp.findroot(lambda y: mp.log(mp.ncdf(-y)) + s * s / 2, s - 1 / s)


def rational_fit(function, points, degree):
    """Degrees (n, n + 1) by reweighted linear least squares on the relative error."""
    values = [function(x) for x in points]
    weights = [1 / (1 + x) ** degree for x in points]
    for _ in range(8):
        design = [
            [w * x**k for k in range(degree + 1)] + [-w * f * x**k for k in range(1, degree + 2)]
            for x, f, w in zip(points, values, weights, strict=True)
        ]
        target = [w * f for f, w in zip(values, weights, strict=True)]
        solution = list(mp.qr_solve(mp.matrix(design), mp.matrix(target))[0])
        top, bottom = solution[: degree + 1][::-1], [1, *solution[degree + 1 :]][::-1]
        weights = [1 / (f * mp.polyval(bottom, x)) for x, f in zip(points, values, strict=True)]
    error = max(abs(mp.polyval(top, x) * w - 1) for x, w in zip(points, weights, strict=True))
    print(function.__name__, "relative error", mp.nstr(error, 2))
    print([float(c) for c in top], [float(c) for c in bottom], sep="\n")


unit = [(1 - mp.cos(mp.pi * (k + 0.5) / 120)) / 2 for k in range(120)]
for degree in 8, 4:  # for float64 and float32
    rational_fit(scaled_tail, [4 * v / (1 - v) for v in unit], degree)
    rational_fit(quantile_gap, [mp.sqrt(2 * mp.log(2)) * 40**v for v in unit], degree)
