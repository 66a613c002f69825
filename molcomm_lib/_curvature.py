"""The linear algebra of a Newton step on mutual information, using bands where P has them."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from ._checks import Array

#: Entries of P below this are left out of the curvature, though never out of the bounds.
#: That keeps subnormal numbers out of the products, and narrows the band.
_NEGLIGIBLE = 1e-10
_BLOCK = 76
_TRIANGLE = np.asfortranarray(np.tri(_BLOCK, dtype=bool))

Solver = Callable[[Array], Array]


class Curvature:
    """Factorises P diag(1/r) P' + diag(d), the negative Hessian plus a barrier.

    Rows are cut into blocks, each with the span of columns that it touches. Blocks whose spans
    do not meet add nothing, so the binomial channel costs x_max^2 a step rather than x_max^3.
    """

    def __init__(self, P: Array) -> None:
        self.size = len(P)
        height = self.size if self.size <= 2 * _BLOCK else _BLOCK
        self.blocks: list[tuple[int, int, int, Array]] = []  # first row, column span, entries
        for top in range(0, self.size, height):
            rows = P[top : top + height]
            used = np.flatnonzero(rows.max(axis=0) > _NEGLIGIBLE)
            left, right = int(used[0]), int(used[-1]) + 1
            rows = rows[:, left:right]
            self.blocks.append((top, left, right, rows * (rows > _NEGLIGIBLE)))
        self.pairs = [
            (i, j, max(upper[1], lower[1]), min(upper[2], lower[2]))
            for j, upper in enumerate(self.blocks)
            for i, lower in enumerate(self.blocks[j:], j)
            if max(upper[1], lower[1]) < min(upper[2], lower[2])
        ]
        self.band = min(self.size, height * (max(i - j for i, j, _, _ in self.pairs) + 1))

    def factorise(self, r: Array, d: Array) -> Solver:
        """A function that solves the system for a given right-hand side."""
        scale = 1 / np.sqrt(r + 1e-280)
        scaled = [rows * scale[left:right] for _, left, right, rows in self.blocks]
        ridge = 1e-14  # rows may repeat, so the Hessian alone can be singular
        while True:
            solve = (
                self._banded(scaled, d, ridge) if len(scaled) > 1 else _dense(scaled[0], d, ridge)
            )
            if solve is not None:
                return solve
            if ridge > 1:
                raise FloatingPointError("the curvature of P could not be factorised")
            ridge *= 100

    def _banded(self, scaled: list[Array], d: Array, ridge: float) -> Solver | None:
        # LAPACK's band storage keeps H[i, j] at offset (i - j) + band * j. That is also
        # i + (band - 1) * j, so a view with those strides lets blocks be written in place.
        n, band = self.size, self.band
        store = np.zeros(band * n)
        H = np.lib.stride_tricks.as_strided(store, (n, n), (8, 8 * (band - 1)))
        for i, j, left, right in self.pairs:
            (top, start, _, _), (column, other, _, _) = self.blocks[i], self.blocks[j]
            part = (
                scaled[j][:, left - other : right - other]
                @ scaled[i][:, left - start : right - start].T
            ).T
            target = H[top : top + part.shape[0], column : column + part.shape[1]]
            if i == j:  # the upper triangle of the view belongs to other entries
                np.copyto(target, part, where=_TRIANGLE[: len(part), : len(part)])
            else:
                target[...] = part
        store[::band] = store[::band] * (1 + ridge) + d
        factor, failed = lapack.dpbtrf(store.reshape(n, band).T, lower=1, overwrite_ab=1)
        return None if failed else lambda b: lapack.dpbtrs(factor, b, lower=1)[0]


def _dense(scaled: Array, d: Array, ridge: float) -> Solver | None:
    H = blas.dsyrk(1.0, scaled.T, trans=1, lower=1)
    diagonal = H.T.reshape(-1)[:: len(H) + 1]
    diagonal += d + ridge * diagonal
    factor, failed = lapack.dpotrf(H, lower=1, overwrite_a=1, clean=0)

    def solve(b: Array) -> Array:  # for one vector, this takes half the time of dpotrs
        return blas.dtrsv(factor, blas.dtrsv(factor, b, lower=1), lower=1, trans=1)

    return None if failed else solve
