"""A `Problem`'s domains and rows as a mixed-integer linear program in HiGHS."""

from __future__ import annotations

import math

import highspy
import numpy as np

from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.problem import Affine, Array, Domains, Point, Row

Status = highspy.HighsModelStatus


class Milp:
    """A variable with several pieces is a sum of one part for each, and a binary picks one."""

    def __init__(self, domains: Domains, rows: tuple[Row, ...], clock: Clock) -> None:
        self.domains, self.clock, self.highs = domains, clock, highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        for tolerance in ("mip_feasibility", "primal_feasibility", "dual_feasibility"):
            self.highs.setOptionValue(f"{tolerance}_tolerance", 1e-9)
        reach = np.maximum(np.abs(domains.least), np.abs(domains.most))
        self.units = np.where((reach > 0) & (reach < 1e9), reach, 1.0)
        self.has_integers = False
        for low, high in zip(domains.least / self.units, domains.most / self.units, strict=True):
            self.add_column(low, high)
        self.parts = np.full((2, *domains.lower.shape), -1)  # each piece's binary, and its part
        for i in range(len(self.units)):
            self._add_domain(i)
        for row in rows:
            weights, constant = self.linear(row.body)
            self.add_row(weights, row.lower - constant, row.upper - constant)

    def add_column(self, lower: float, upper: float, integer: bool = False) -> int:
        column = self.highs.getNumCol()
        self.highs.addVar(lower, upper)
        if integer:
            self.highs.changeColIntegrality(column, highspy.HighsVarType.kInteger)
            self.has_integers = True
        return column

    def add_row(self, weights: dict[int, float], lower: float, upper: float) -> None:
        unit = max(map(abs, weights.values()), default=0.0) or 1.0
        columns, values = np.array(list(weights), np.int32), np.array(list(weights.values()))
        self.highs.addRow(lower / unit, upper / unit, len(columns), columns, values / unit)

    def _add_domain(self, i: int) -> None:
        domains, unit = self.domains, self.units[i]
        if domains.step[i]:
            step, origin = domains.step[i], domains.origin[i]
            ends = np.round((np.array([domains.least[i], domains.most[i]]) - origin) / step)
            self.add_row({i: unit, self.add_column(ends[0], ends[1], True): -step}, origin, origin)
        count = domains.count[i]
        if count == 1:
            return
        for k in range(count):
            low, high = domains.lower[k, i] / unit, domains.upper[k, i] / unit
            chosen, part = self.add_column(0, 1, True), self.add_column(min(low, 0), max(high, 0))
            self.parts[:, k, i] = chosen, part
            self.add_row({part: 1.0, chosen: -low}, 0.0, math.inf)
            self.add_row({part: 1.0, chosen: -high}, -math.inf, 0.0)
        self.add_row(dict.fromkeys(self.parts[0, :count, i].tolist(), 1.0), 1.0, 1.0)
        self.add_row(dict.fromkeys(self.parts[1, :count, i].tolist(), 1.0) | {i: -1.0}, 0.0, 0.0)

    def linear(self, affine: Affine) -> tuple[dict[int, float], float]:
        """Weights on the columns, and a constant."""
        weights = {int(i): affine.slope[i] * self.units[i] for i in np.flatnonzero(affine.slope)}
        if affine.piece_slope is not None and affine.piece_offset is not None:
            tables = np.array([affine.piece_offset, affine.piece_slope * self.units])
            used = (self.parts >= 0) & (tables != 0)
            weights |= dict(zip(self.parts[used].tolist(), tables[used].tolist(), strict=True))
        return weights, affine.constant

    def minimise(self, weights: dict[int, float], constant: float, rel_gap: float) -> Status:
        """Afterwards `bound`, `columns` and `point` hold what is known."""
        self.clock.check()
        highs, unit = self.highs, max(map(abs, weights.values()), default=0.0) or 1.0
        costs = np.zeros(highs.getNumCol())
        costs[list(weights)] = list(weights.values())
        highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs / unit)
        highs.changeObjectiveOffset(constant / unit)
        highs.setOptionValue("mip_rel_gap", rel_gap)
        highs.setOptionValue("mip_abs_gap", 1e-10)
        spent = 0.0 if self.has_integers else highs.getRunTime()  # only an LP's clock runs on
        highs.setOptionValue("time_limit", spent + max(self.clock.remaining, 0.0))
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        self.bound, self.point, self.nodes = -math.inf, None, max(info.mip_node_count, 1)
        if self.has_integers and status in (
            Status.kOptimal,
            Status.kTimeLimit,
            Status.kSolutionLimit,
        ):
            self.bound = info.mip_dual_bound * unit
        elif status == Status.kOptimal:
            self.bound = info.objective_function_value * unit
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            self.columns = np.array(highs.getSolution().col_value)
            self.point = self._point(self.columns)
        return status

    def _point(self, columns: Array) -> Point:
        piece = np.where(self.parts[0] >= 0, columns[self.parts[0]], 0.0).argmax(axis=0)
        return self.domains.snap(columns[: len(self.units)] * self.units, piece)
