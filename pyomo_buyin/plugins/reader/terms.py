"""A Pyomo expression as constant, linear and quadratic terms over numbered variables."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import value
from pyomo.core.expr.visitor import identify_variables, replace_expressions

from pyomo_buyin.engines.problem import Array
from pyomo_buyin.engines.tolerances import SAME_NUMBER

LONG = 12  # from here on a linear factor is read in bulk
STRETCH = 50  # levels of an expression that are read by recursion
HINGES = {"hinge": 1, "squared hinge": 2}  # their powers
CONSTANT = -1  # stands among the variables' numbers for the constant term


class Vector(NamedTuple):
    """One factor of a product."""

    at: Array  # the variables' numbers
    weights: Array
    shift: float = 0.0  # the constant that stood beside them, and has been multiplied out

    def spread(self, place: Array, size: int) -> Array:
        return np.bincount(place[self.at], self.weights, size)

    def terms(self) -> Terms:
        terms = Terms({}, self.shift)
        for i, weight in zip(self.at.tolist(), self.weights.tolist(), strict=True):
            terms.add_term(i, weight)
        return terms


class Unrecognised(Exception):
    """The expression is none of the shapes that `Terms` can hold."""


@dataclass(frozen=True)
class Shape:
    """weight * top / bottom^2 ("ratio"), top / sqrt(bottom) ("sharpe") or sqrt(top) ("root").

    The presolve adds weight * max(top, 0) ("hinge"), and its square ("squared hinge").
    """

    kind: str
    weight: float
    top: Terms
    bottom: Terms | None = None

    @property
    def risk_and_denominator(self) -> tuple[Terms, Terms | None]:
        """A Sharpe ratio is a risk ratio upside down."""
        if self.kind == "sharpe" and self.bottom is not None:
            return self.bottom, self.top
        return self.top, self.bottom

    def of(self, top: Any, bottom: Any) -> Any:
        """Its value, from those of its parts."""
        if self.bottom is None:
            return self.weight * np.maximum(top, 0) ** HINGES.get(self.kind, 0.5)
        bottom = np.asarray(bottom)
        bottom = bottom**2 if self.kind == "ratio" else np.sqrt(np.maximum(bottom, 0))
        with np.errstate(all="ignore"):
            return self.weight * top / bottom

    def rates(self, top: float, bottom: float) -> tuple[float, float]:
        """Its derivatives by its parts; none where it has a point."""
        if self.bottom is None:
            return self.weight / (2 * math.sqrt(top)) if top > 0 else 0.0, 0.0
        power = 2.0 if self.kind == "ratio" else 0.5
        return float(self.of(1.0, bottom)), float(-power * self.of(top, bottom) / bottom)

    def rounding(self, x: Array, share: float) -> float:
        parts = [self.top, self.bottom or Terms()]
        (top, top_error), (bottom, bottom_error) = (
            (p.values(x), p.rounding(x, share)) for p in parts
        )
        value = self.of(top, bottom)
        moved = self.of(top + top_error, bottom), self.of(top, bottom + bottom_error)
        return float(sum(abs(other - value) for other in moved))


class Terms:
    """Products stay unexpanded, so a factor model never becomes n-squared numbers.

    `residues` holds what rounding took from the constant and from each coefficient. Without it,
    0.1 - M (1 - z) would lose the digits of 0.1 to M.
    """

    __slots__ = ("constant", "linear", "pairs", "products", "residues", "shapes")

    def __init__(self, linear: dict[int, float] | None = None, constant: float = 0.0) -> None:
        self.constant = constant
        self.linear = {} if linear is None else linear
        self.pairs: list[tuple[int, int, float]] = []
        self.products: list[tuple[float, Vector, Vector]] = []
        self.shapes: list[Shape] = []
        self.residues: dict[int, float] = {}

    @property
    def is_linear(self) -> bool:
        return not (self.pairs or self.products or self.shapes)

    @property
    def is_constant(self) -> bool:
        return self.is_linear and not self.linear

    def add(self, other: Terms, weight: float) -> None:
        self.add_constant(weight * other.constant)
        self.add_linear(other.linear, weight)
        for key, residue in other.residues.items():
            self.residues[key] = self.residues.get(key, 0.0) + weight * residue
        self.pairs += [(i, j, weight * c) for i, j, c in other.pairs]
        self.products += [(weight * c, left, right) for c, left, right in other.products]
        self.shapes += [Shape(s.kind, weight * s.weight, s.top, s.bottom) for s in other.shapes]

    def add_linear(self, linear: dict[int, float], weight: float) -> None:
        if weight:
            for i, coefficient in linear.items():
                self.add_term(i, weight * coefficient)

    def add_term(self, i: int, coefficient: float) -> None:
        linear = self.linear
        linear[i] = self._sum(i, linear[i], coefficient) if i in linear else coefficient

    def add_constant(self, constant: float) -> None:
        self.constant = self._sum(CONSTANT, self.constant, constant) if self.constant else constant

    def _sum(self, key: int, first: float, second: float) -> float:
        """Knuth's two-sum."""
        total = first + second
        part = total - first
        if residue := (first - (total - part)) + (second - part):
            self.residues[key] = self.residues.get(key, 0.0) + residue
        return total

    def copy(self) -> Terms:
        return self.times(1.0)

    def times(self, weight: float) -> Terms:
        product = Terms()
        product.add(self, weight)
        return product

    def trace(self) -> float:
        """Of its quadratic terms' matrix."""
        total = sum(c for i, j, c in self.pairs if i == j)
        for c, left, right in self.products:
            short, long = (left, right) if len(left.at) <= len(right.at) else (right, left)
            if left is right:
                total += c * float(left.weights @ left.weights)
            else:
                total += c * float(short.weights @ (short.at[:, None] == long.at) @ long.weights)
        return total

    def curved_variables(self) -> set[int]:
        found = {i for pair in self.pairs for i in pair[:2]}
        if self.products:
            vectors = [side.at for product in self.products for side in product[1:]]
            found.update(np.flatnonzero(np.bincount(np.concatenate(vectors))).tolist())
        for shape in self.shapes:
            found |= (
                shape.top.linear.keys() if shape.kind in HINGES else shape.top.curved_variables()
            )
            found |= shape.bottom.curved_variables() if shape.bottom else set()
        return found

    def values(self, x: Any) -> Any:
        """At a point, or at a batch whose first axis is the variable."""
        total = 0.0
        for i, c in self.linear.items():
            total = total + c * x[i]
        total = self.constant + total
        if self.is_linear:
            return total
        total = total + sum(c * x[i] * x[j] for i, j, c in self.pairs)
        for c, left, right in self.products:
            total = total + c * (left.weights @ x[left.at]) * (right.weights @ x[right.at])
        for shape in self.shapes:
            total = total + shape.of(shape.top.values(x), shape.bottom and shape.bottom.values(x))
        return total

    def rounding(self, x: Array, share: float) -> float:
        """How far the value at a point may be off, if each term is off by a share of its size."""
        sizes = np.abs(x)
        size = abs(self.constant) + sum(abs(c) * sizes[i] for i, c in self.linear.items())
        size += sum(abs(c) * sizes[i] * sizes[j] for i, j, c in self.pairs)
        for c, *sides in self.products:
            size += abs(c) * math.prod(np.abs(weights) @ sizes[at] for at, weights, _ in sides)
        return float(share * size + sum(shape.rounding(x, share) for shape in self.shapes))


class Parser:
    """Numbers the unfixed variables in the order met. Fixed ones, and parameters, are numbers."""

    def __init__(self, check: Callable[[], None] = lambda: None) -> None:
        self.check = check  # called now and then; it raises to end the reading
        self.variables: list[Any] = []
        self.numbers: dict[int, int] = {}
        self.fixed: dict[int, Any] = {}
        self._known: dict[int, tuple[Any, Terms]] = {}  # parts of deep expressions, by id

    def number(self, variable: Any) -> int:
        number = self.numbers.get(id(variable))
        if number is None:
            number = self.numbers[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return number

    def register(self, expression: Any) -> None:
        for variable in identify_variables(expression):
            if variable.fixed:
                self.fixed[id(variable)] = variable
            else:
                self.number(variable)

    def parse(self, expression: Any) -> Terms:
        self.check()
        terms = Terms()
        self._collect(expression, 1.0, terms)
        return terms

    def plain(self, *sides: Any) -> Terms | None:
        """The first side less the second, if they only list distinct variables, as most rows do."""
        linear: dict[int, float] = {}
        numbers, constant, sign = self.numbers, 0.0, 1.0
        for side in sides:
            for term in side.args if type(side) is nodes.LinearExpression else (side,):
                weight = sign
                if type(term) is nodes.MonomialTermExpression:
                    factor, term = term.args
                    if type(factor) not in native_numeric_types or factor - factor:  # or infinite
                        return None
                    weight *= float(factor)
                elif type(term) in native_numeric_types and not constant:
                    constant = sign * _number(term)
                    continue
                number = numbers.get(id(term))
                if number is None:
                    if not _is_free_variable(term):
                        return None
                    number = self.number(term)
                elif number in linear:
                    return None
                linear[number] = weight
            sign = -1.0
        return Terms(linear, constant)

    def parse_whole(self, expression: Any) -> Terms:
        """However deep it is: a long chain is read from its far end, a stretch at a time."""
        try:
            return self.parse(expression)
        except RecursionError:
            levels = [{id(expression): expression}]
        while levels[-1]:
            below = (part for node in levels[-1].values() for part in node.args)
            levels.append({id(p): p for p in below if _is_compound(p) and id(p) not in self._known})
        for level in levels[::STRETCH][::-1]:
            self._known |= {key: (node, self.parse(node)) for key, node in level.items()}
        return self.parse(expression)

    def _collect(self, node: Any, weight: float, terms: Terms) -> None:
        kind = type(node)
        if kind is nodes.MonomialTermExpression:
            coefficient, node = node.args
            self._variable(node, weight * _number(coefficient), terms)
        elif kind in native_numeric_types or not node.is_potentially_variable():
            terms.add_constant(weight * _number(node))
        elif node.is_variable_type():
            self._variable(node, weight, terms)
        elif id(node) in self._known:
            terms.add(self._known[id(node)][1], weight)
        elif (vector := self._long_vector(node)) is not None:
            for i, c in zip(vector.at.tolist(), (weight * vector.weights).tolist(), strict=True):
                terms.linear[i] = terms.linear.get(i, 0.0) + c
        elif isinstance(node, nodes.SumExpression):
            for term in node.args:
                self._collect(term, weight, terms)
        elif isinstance(node, nodes.ProductExpression):
            self._product(node.arg(0), node.arg(1), weight, terms)
        elif node.is_named_expression_type():
            self._collect(node.expr, weight, terms)
        elif kind is nodes.NegationExpression:
            self._collect(node.arg(0), -weight, terms)
        elif kind is nodes.DivisionExpression:
            self._quotient(self.parse(node.arg(0)), self.parse(node.arg(1)), weight, terms)
        elif node.is_fixed():
            self.register(node)
            terms.add_constant(weight * _number(fixed_value(node)))
        elif kind is nodes.PowExpression:
            self._power(self.parse(node.arg(0)), self.parse(node.arg(1)), weight, terms)
        elif kind is nodes.UnaryFunctionExpression and node.getname() == "sqrt":
            terms.shapes.append(Shape("root", weight, _polynomial(self.parse(node.arg(0)))))
        else:
            raise Unrecognised

    def _variable(self, variable: Any, weight: float, terms: Terms) -> None:
        if variable.fixed:
            self.fixed[id(variable)] = variable
            terms.add_constant(weight * _number(variable))
        else:
            terms.add_term(self.number(variable), weight)

    def _product(self, left: Any, right: Any, weight: float, terms: Terms) -> None:
        if type(left) is nodes.MonomialTermExpression:
            coefficient, left = left.args
            weight *= _number(coefficient)
        if _is_free_variable(left):
            first = self.number(left)
            if _is_free_variable(right):
                terms.pairs.append((first, self.number(right), weight))
                return
            vector = self._long_vector(right)
            if vector is not None:
                terms.products.append((weight, Vector(np.array([first]), np.ones(1)), vector))
                return
        multiply(self.parse(left), self.parse(right), weight, terms)

    def _long_vector(self, node: Any) -> Vector | None:
        """The fast path for a matrix's row: a long sum of numbers times unfixed variables."""
        if type(node) is not nodes.LinearExpression or node.nargs() < LONG:
            return None
        self.check()
        monomials = node.args
        if set(map(type, monomials)) != {nodes.MonomialTermExpression}:
            return None
        coefficients, variables = zip(*[monomial.args for monomial in monomials], strict=True)
        if not set(map(type, coefficients)) <= native_numeric_types:
            return None
        numbers = list(map(self.numbers.get, map(id, variables)))
        if None in numbers:
            if any(variable.fixed for variable in variables):
                return None
            numbers = [self.number(variable) for variable in variables]
        weights = np.array(coefficients, float)
        return Vector(np.array(numbers), weights) if np.isfinite(weights).all() else None

    @staticmethod
    def _power(base: Terms, exponent: Terms, weight: float, terms: Terms) -> None:
        power = exponent.constant if exponent.is_constant else None
        if power == 2:
            multiply(base, base, weight, terms)
        elif power == 1:
            terms.add(base, weight)
        elif power == 0.5:
            terms.shapes.append(Shape("root", weight, _polynomial(base)))
        else:
            raise Unrecognised

    @staticmethod
    def _quotient(top: Terms, bottom: Terms, weight: float, terms: Terms) -> None:
        if bottom.is_constant:
            terms.add(top, weight / bottom.constant)
        elif len(bottom.shapes) == 1 and not (bottom.constant or bottom.linear or bottom.pairs):
            root = bottom.shapes[0]
            if root.kind != "root" or bottom.products or not top.is_linear:
                raise Unrecognised
            terms.shapes.append(Shape("sharpe", weight / root.weight, top, root.top))
        else:
            factor, base = _square_root(bottom)
            terms.shapes.append(Shape("ratio", weight / factor, _polynomial(top), base))


def _number(node: Any) -> float:
    number = float(node if type(node) in native_numeric_types else value(node))
    if not math.isfinite(number):
        raise ValueError(f"it holds the number {number}")
    return number


def fixed_value(node: Any) -> Any:
    """Pyomo calls p * exp(x) fixed while p is 0, though x may have no value yet."""
    if not _is_compound(node):
        return value(node)
    idle = {id(variable): 1.0 for variable in identify_variables(node, include_fixed=False)}
    return value(replace_expressions(node, idle) if idle else node)


def _is_compound(node: Any) -> bool:
    return type(node) not in native_numeric_types and node.is_expression_type()


def _is_free_variable(node: Any) -> bool:
    return type(node) not in native_numeric_types and node.is_variable_type() and not node.fixed


def _polynomial(terms: Terms) -> Terms:
    if terms.shapes:
        raise Unrecognised
    return terms


def _vector(affine: Terms) -> Vector:
    linear = affine.linear
    return Vector(np.array(list(linear)), np.array(list(linear.values())), affine.constant)


def multiply(left: Terms, right: Terms, weight: float, terms: Terms) -> None:
    if left.is_constant:
        terms.add(right, weight * left.constant)
        return
    if right.is_constant:
        terms.add(left, weight * right.constant)
        return
    if not (left.is_linear and right.is_linear):
        raise Unrecognised
    terms.constant += weight * left.constant * right.constant
    terms.add_linear(left.linear, weight * right.constant)
    terms.add_linear(right.linear, weight * left.constant)
    if len(left.linear) == len(right.linear) == 1:
        ((i, first),), ((j, second),) = left.linear.items(), right.linear.items()
        terms.pairs.append((i, j, weight * first * second))
    else:
        vector = _vector(left)
        same = left.linear == right.linear
        terms.products.append((weight, vector, vector if same else _vector(right)))


def _square_root(terms: Terms) -> tuple[float, Terms]:
    """(c, s) with terms = c s^2 and s affine."""
    base = Terms()
    if terms.shapes or len(terms.pairs) + len(terms.products) != 1:
        raise Unrecognised
    if terms.pairs:
        i, j, factor = terms.pairs[0]
        base.linear, is_square = {i: 1.0}, i == j
    else:
        factor, left, right = terms.products[0]
        base.linear = dict(zip(left.at.tolist(), left.weights.tolist(), strict=True))
        is_square = left is right
    leading = max(base.linear, key=lambda i: abs(base.linear[i]))
    if not is_square or factor * base.linear[leading] == 0:
        raise Unrecognised
    base.constant = terms.linear.get(leading, 0.0) / (2 * factor * base.linear[leading])
    expected = {i: 2 * factor * base.constant * c for i, c in base.linear.items()}
    matches = all(
        math.isclose(terms.linear.get(i, 0.0), expected.get(i, 0.0), rel_tol=SAME_NUMBER)
        for i in expected.keys() | terms.linear.keys()
    )
    if not (
        matches and math.isclose(terms.constant, factor * base.constant**2, rel_tol=SAME_NUMBER)
    ):
        raise Unrecognised
    return factor, base
