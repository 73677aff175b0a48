"""One fit over several experiments, whose rates are tied and whose instruments are their own."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from spectralrate_backends import Array
from spectralrate_xp.hmm import steps
from spectralrate_xp.hmm.em import em
from spectralrate_xp.hmm.fitting import Fit
from spectralrate_xp.hmm.information import Information, Parameterisation, curvature, inverse
from spectralrate_xp.kinetics.tied import Tied
from spectralrate_xp.results.network import CellModel

_SCORING_STEPS = 4
FEW_CELLS = 30.0
"""A class with fewer keeps most of the emissions that it started with."""
_FLAT = 0.01
"""The information that is added in every direction: an error of 10 in a log-rate."""


class Joint(NamedTuple):
    tied: Tied
    cells: Array
    """The time of a cell in each experiment."""
    at: Array
    fits: Sequence[Fit]

    @property
    def log_likelihood(self) -> float:
        return sum(fit.log_likelihood for fit in self.fits)

    def log_rates(self, at: Array) -> Array:
        """For a cell."""
        return self.tied.log_rates(at) + np.log(self.cells)[:, None]

    def moved(self, at: Array, models: Sequence[CellModel] = ()) -> Joint:
        rates = np.exp(np.clip(self.log_rates(at), *np.log(steps.RATES)))
        matrices = np.tensordot(rates, self.tied.scheme._chain.ways, 1)
        models = models or [fit.model for fit in self.fits]
        fits = [
            Fit(dataclasses.replace(model, rates=matrix), fit.signal)
            for fit, model, matrix in zip(self.fits, models, matrices, strict=True)
        ]
        return self._replace(at=at, fits=fits)

    def statistics(self) -> tuple[Array, Array]:
        """For each experiment and rate: the expected jumps, and the time that is open to them."""
        ways, found = self.tied.scheme._chain.ways, []
        for fit in self.fits:
            jumps, times = (own[1] for own in fit.statistics[1:])
            found.append(((ways > 0).reshape(len(ways), -1) @ jumps.ravel(), ways.sum(2) @ times))
        jumps, times = np.swapaxes(found, 0, 1)
        return jumps, times

    def scoring(self, at: Array, jumps: Array, times: Array) -> tuple[Array, Array]:
        """The score at a point, given those statistics; and directions that whiten its variance."""
        slopes, free = self.tied.linearised(at)[1], self.tied.directions(at)
        rates = np.exp(np.clip(self.log_rates(at), *np.log(steps.RATES)))
        along = free @ slopes.reshape(len(at), rates.size)
        information = along * np.maximum(rates * times, jumps).ravel() @ along.T + np.eye(len(free))
        whiten = np.linalg.inv(np.linalg.cholesky(information)) @ free
        return np.tensordot(slopes, jumps - rates * times), whiten


def _m_step(joint: Joint) -> tuple[Array, list[CellModel]]:
    """The rates by Fisher scoring, and all else as for a network."""
    at, statistics = joint.at, joint.statistics()
    for _ in range(_SCORING_STEPS):
        score, whiten = joint.scoring(at, *statistics)
        further = joint.tied.balanced(at + whiten @ score @ whiten)
        at = further if np.isfinite(joint.tied.rates(further)).all() else at
    models = []
    for fit in joint.fits:
        member, outline = (
            fit.backend.from_host(np.array([own])) for own in (fit.model.member, fit.model.outline)
        )
        found = fit.backend.compiled(steps.m_step, ())(fit.expectation, member, outline, 0.0)
        _, start, emissions, response, _ = (own[0] for own in fit.backend.fetch(found))
        old = FEW_CELLS / (FEW_CELLS + fit.jumps_and_times[1] @ fit.model.member)[:, None]
        emissions = old * fit.model.emissions + (1 - old) * emissions
        models.append(
            dataclasses.replace(fit.model, start=start, emissions=emissions, response=response)
        )
    return at, models


def _climbed(joint: Joint, evaluations: int) -> Joint:
    """By L-BFGS in the parameters, where EM crawls. The score is from Fisher's identity."""
    from scipy.optimize import minimize

    whiten, best = joint.scoring(joint.at, *joint.statistics())[1], joint

    def cost(move: Array) -> tuple[float, Array]:
        nonlocal best
        at = joint.tied.balanced(joint.at + move @ whiten)
        if not np.isfinite(joint.tied.rates(at)).all():
            return 1e9, move
        here = joint.moved(at) if move.any() else joint
        jumps, times = here.statistics()
        # Past the fastest rate that cells can show, the likelihood is flat, so it is made to fall.
        logs, fastest = here.log_rates(at), np.log(steps.RATES[1])
        beyond = np.maximum(logs - fastest, 0)
        score = jumps - np.exp(np.minimum(logs, fastest)) * times
        score = np.tensordot(joint.tied.linearised(at)[1], np.where(beyond > 0, -2 * beyond, score))
        best = max(best, here, key=lambda each: each.log_likelihood)
        return joint.log_likelihood - here.log_likelihood + np.sum(beyond**2), -whiten @ score

    if len(whiten):
        options = {"maxfun": evaluations, "gtol": 0.003, "ftol": 1e-6}
        minimize(cost, np.zeros(len(whiten)), jac=True, method="L-BFGS-B", options=options)
    return best


def converge(joint: Joint, rounds: int, evaluations: int = 0) -> Joint:
    """EM steps, each followed by at most so many evaluations of the quasi-Newton search."""

    def e_step(parameters: tuple[Array, list[CellModel]]) -> Joint:
        moved = joint.moved(*parameters)
        return _climbed(moved, evaluations) if evaluations else moved

    def settled(new: Joint, old: Joint) -> bool:
        return abs(new.log_likelihood - old.log_likelihood) < 0.05

    return em(joint, e_step, _m_step, settled, rounds)[0]


class JointInformation(NamedTuple):
    covariance: Array
    """Of the point, if the model is right."""
    by_block: Array
    """(blocks, parameters): how far each block of time pulls it, less its experiment's mean."""
    newton: Array
    each: list[Information]
    """For each experiment's own rates and nuisance parameters."""


def joint_information(joint: Joint) -> JointInformation:
    """The observed information, with each experiment's nuisance parameters profiled out."""
    free, ways = joint.tied.directions(joint.at), joint.tied.scheme._chain.ways
    slopes, size = np.tensordot(free, joint.tied.linearised(joint.at)[1], 1), len(free)
    total, parts, efficient = np.zeros((size, size)), [], []
    for k, fit in enumerate(joint.fits):
        parameters = Parameterisation.of(fit, absent=False)
        along = slopes[:, k] @ (ways[:, *parameters.pairs] > 0)
        rates = along.shape[1]
        directions = scipy.linalg.block_diag(along, np.eye(parameters.size - rates))
        information, scores, pairs = curvature(parameters, directions)
        information = (information + information.T) / 2
        # The rates are exponentials in the parameters, and one experiment's score is not 0.
        total += information[:size, :size] - along * scores.sum(0)[:rates] @ along.T
        own = inverse(information[size:, size:])
        follows = -information[:size, size:] @ own
        total += follows @ information[size:, :size]
        efficient.append(scores @ np.c_[along, follows].T)
        parts.append((parameters, np.c_[along, follows], own, scores[:, rates:] @ own, pairs))
    covariance = inverse(total, _FLAT)
    pulls, each, done = np.vstack([own - own.mean(0) for own in efficient]) @ covariance, [], 0
    for parameters, moves, own, own_pulls, pairs in parts:
        whole = moves.T @ covariance @ moves
        by_block = pulls @ moves
        nuisance = slice(-len(own), None)
        whole[nuisance, nuisance] += own
        by_block[done : done + len(own_pulls), nuisance] += own_pulls
        each.append(Information(parameters, whole, by_block, [], pairs))
        done += len(own_pulls)
    newton = np.vstack(efficient).sum(0) @ covariance @ free
    return JointInformation(free.T @ covariance @ free, pulls @ free, newton, each)
