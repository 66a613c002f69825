"""A primal-dual interior-point method for the best input of a memoryless channel.

It maximises I(a) - price . a over distributions a, optionally with load . a <= 1. At the optimum

    D_x(a) - price_x - level - s load_x + z_x = 0,    a_x z_x = 0,    s (1 - load . a) = 0,

with a, z, s >= 0. Each step is Newton's, on these equations with the zeros relaxed to a shrinking
mu (Mehrotra's predictor and corrector). Nothing rests on the steps being right: for any a and any
s >= 0, duality puts the optimum at or below max_x (D_x(a) - price_x - s (load_x - 1)).
"""

from typing import NamedTuple

import numpy as np

from ._checks import Array
from ._curvature import Curvature
from ._information import LN2, log, row_entropies

_MAX_STEPS = 150
#: Steps after which a solve that is still running gives up speed for safety.
_BOLD_STEPS = 40


class Solution(NamedTuple):
    """An input, its information, and how far at most it is from the optimum; all in bits."""

    pmf: Array
    information: float
    gap: float
    multiplier: float  # of the load


class Problem:
    """A channel matrix, prepared once for any number of solves."""

    def __init__(self, P: Array) -> None:
        self.P = P
        self.entropies = row_entropies(P)
        self.curvature = Curvature(P)

    def solve(self, tol: float, price: Array | None = None, load: Array | None = None) -> Solution:
        """The best input to within `tol` bits; `price` is in bits, and min(load) must be 0."""
        n = len(self.P)
        price = np.zeros(n) if price is None else (price - price.min()) * LN2
        a = 1 / (1 + price) / np.sum(1 / (1 + price))
        # The primal variables are a, then the slack of the load if there is one.
        if load is None:
            x, A = a, np.ones((1, n))
        else:
            a /= 1 + 2 * load
            a[load == 0] *= (1 - a[load > 0].sum()) / a[load == 0].sum()
            x, A = np.append(a, 1 - load @ a), np.array([[1.0] * n + [0.0], [*load, 1.0]])
        z, dual = 0.1 / (x.size * x), np.zeros(len(A))
        if load is not None:
            dual[1] = z[n]

        best = None
        for step in range(_MAX_STEPS):
            s = float(z[n]) if load is not None else 0.0
            found, r, D = self._certify(x[:n], price, load, s)
            if best is None or found.gap < best.gap:
                best = found
            if found.gap <= tol or x @ z < 1e-22:
                break
            gradient = np.zeros(x.size)
            gradient[:n] = D - price
            # If mu ran ahead of the true gap, inputs that are still needed would be lost.
            floor = 0.01 * found.gap / x.size
            x, z, dual = self._step(x, z, dual, A, gradient, r, floor, step < _BOLD_STEPS)
        assert best is not None

        unused = x[:n] < 1e-3 * z[:n]  # make these exactly zero, if the proof survives it
        if unused.any() and not unused.all():
            tidy = self._certify(np.where(unused, 0.0, x[:n]), price, load, s)[0]
            if tidy.gap <= max(tol, best.gap):
                return tidy
        return best

    def _certify(
        self, a: Array, price: Array, load: Array | None, s: float
    ) -> tuple[Solution, Array, Array]:
        """Bounds from the full matrix, with the output law and the divergences in nats."""
        a = a / a.sum()
        if (
            load is not None and (spent := load @ a) > 1
        ):  # rounding; move the excess to a free input
            a /= spent
            a[np.argmin(load)] += 1 - 1 / spent
        r = a @ self.P
        D = -self.entropies - self.P @ log(r)
        net = D - price
        ceiling = net.max() if load is None else (net - s * load).max() + s
        gap = max(float(ceiling - a @ net), 0.0)
        return Solution(a, max(float(a @ D), 0.0) / LN2, gap / LN2, s / LN2), r, D

    def _step(
        self,
        x: Array,
        z: Array,
        dual: Array,
        A: Array,
        gradient: Array,
        r: Array,
        floor: float,
        bold: bool,
    ) -> tuple[Array, Array, Array]:
        n, barrier = len(self.P), z / x
        factor = self.curvature.factorise(r, barrier[:n])

        def solve(b: Array) -> Array:
            if x.size == n:
                return factor(b)
            return np.concatenate([factor(b[:n]), b[n:] / barrier[n]])

        across = solve(A.T)
        schur = A @ across
        inverse = 1 / schur if len(A) == 1 else np.linalg.inv(schur)
        residual, infeasible = gradient - dual @ A, A @ x - 1

        def direction(target: Array | float) -> tuple[Array, Array, Array]:
            pull = target / x
            free = solve(residual + pull)
            shift = inverse @ (A @ free + infeasible)
            dx = free - across @ shift
            return dx, pull - z - barrier * dx, shift

        mu = float(x @ z) / x.size
        if bold:
            dx, dz, _ = direction(0.0)
            reached = float((x + _room(x, dx) * dx) @ (z + _room(z, dz) * dz)) / x.size
            target = max(mu * (reached / mu) ** 3, min(floor, mu)) - dx * dz
        else:
            target = np.full(x.size, max(0.3 * mu, floor))
        dx, dz, shift = direction(target)
        margin = 0.99 if bold else 0.8
        forward, back = _room(x, dx, margin), _room(z, dz, margin)
        return x + forward * dx, z + back * dz, dual + back * shift


def _room(v: Array, dv: Array, margin: float = 1.0) -> float:
    """The longest step up to 1 that takes no entry of v more than `margin` of the way to 0."""
    return margin / max(-float((dv / v).min()), margin)
