"""The intervals of a trajectory, cut finer."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phaseopt.model.numeric import Array, Index
from phaseopt.pontryagin.hamiltonian import Point
from phaseopt.solution.polynomials import gauss, gauss_fit, gauss_integration
from phaseopt.solution.trajectory import Trajectory

# A piece spans at most this many time constants of the linearised dynamics.
PIECE_LENGTH = 2.0


class Pieces(NamedTuple):
    """The interval of each piece, and its first and last τ."""

    intervals: Index
    first: Array
    last: Array

    def widths(self, trajectory: Trajectory) -> Array:
        """The duration of each piece."""
        return trajectory.widths[self.intervals] * (self.last - self.first) / 2

    def across(self, trajectory: Trajectory, tau: Array, raw: bool = False) -> Point:
        """The trajectory at the same τ of every piece, with leading axes (piece, τ)."""
        inside = self.first[:, None] + np.outer(self.last - self.first, (tau + 1) / 2)
        return trajectory.at(self.intervals[:, None], inside, raw)


def cut(counts: Index) -> Pieces:
    """Each interval in a given number of equal pieces."""
    intervals = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(intervals)) - np.repeat(np.cumsum(counts) - counts, counts)
    return Pieces(intervals, 2 * rank / counts[intervals] - 1, 2 * (rank + 1) / counts[intervals] - 1)


def halved_at(tau: Array) -> Pieces:
    """Each interval in two pieces that meet at its τ, or whole where that is NaN."""
    whole = cut(1 + np.isfinite(tau))
    return Pieces(whole.intervals, *(np.where(edge == 0, tau[whole.intervals], edge) for edge in whole[1:]))


def time_constants(trajectory: Trajectory) -> Array:
    """The length of each interval, in units of the quickest time constant of the linearised dynamics."""
    jacobians = trajectory.hamiltonian.jacobians(trajectory.across(np.array([-0.8, 0.0, 0.8])))
    slopes = np.nan_to_num(jacobians.rates[..., : trajectory.dynamics.nx], posinf=0, neginf=0)
    return np.nan_to_num(np.abs(np.linalg.eigvals(slopes)).max(axis=(1, 2), initial=0.0) * trajectory.widths)


def counts_for(trajectory: Trajectory, fewest: int, most: int) -> Index:
    """Pieces per interval: `fewest` in the phase at least, and up to `most` more where the dynamics are fast."""
    wanted = time_constants(trajectory) / PIECE_LENGTH
    counts = 1 + (wanted * most / max(wanted.sum(), most)).astype(int)
    return np.maximum(counts, np.ceil(np.diff(trajectory.fractions) * fewest - 1e-6).astype(int))


def collocated(slopes: Array, forcing: Array) -> Array:
    """Solve dw/dτ = slopes w + forcing from w(-1) = 0 on each piece, by collocation at its Gauss points.

    Both have leading axes (piece, point). The result has one more point, for τ = 1.
    """
    count, points, size, columns = forcing.shape
    integration = gauss_integration(points)
    coupling = np.einsum("ij,ejab->eiajb", integration[:-1], slopes).reshape(count, points * size, points * size)
    driven = (integration[:-1] @ forcing.reshape(count, points, size * columns)).reshape(count, points * size, columns)
    inner = np.linalg.solve(np.eye(points * size) - coupling, driven).reshape(forcing.shape)
    end = np.einsum("j,ejab->eab", integration[-1], slopes @ inner + forcing)
    return np.concatenate([inner, end[:, None]], axis=1)


def divided(trajectory: Trajectory, pieces: Pieces) -> Trajectory:
    """The same polynomials, with an interval for each piece."""
    orders, d = trajectory.orders, trajectory.dynamics
    inside, fit = pieces.across(trajectory, gauss(orders)[0], raw=True), gauss_fit(orders)
    left, widths = trajectory.fractions[pieces.intervals], np.diff(trajectory.fractions)[pieces.intervals]
    masses = np.zeros((len(left) + 1, len(d.limits)))
    masses[np.append(pieces.first == -1, True)] = trajectory.masses
    return replace(
        trajectory,
        fractions=np.append(left + widths * (pieces.first + 1) / 2, 1.0),
        degrees=trajectory.degrees[pieces.intervals],
        states=fit @ inside.x,
        controls=fit @ inside.u,
        costates=fit @ inside.costates,
        multipliers=fit @ inside.multipliers,
        masses=masses,
        held=trajectory.held[pieces.intervals],
    )
