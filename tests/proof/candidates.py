"""Candidates that are known exactly, so that no search for a solution shields the checker."""

from dataclasses import replace
from fractions import Fraction

import flintcore as fc
from flintcore.analysis.ends import Chart, LocalProblem, LocalSolution
from flintcore.analysis.ends.scales import Ring
from flintcore.expressions.calculus import derivative
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, substitute, symbol
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.write.arcs import layout_of
from flintcore.proof.write.assembly import assemble
from flintcore.proof.write.candidate import Aim
from flintcore.proof.write.expansions import powers_of
from flintcore.proof.write.numbers import middle
from flintcore.proof.write.search import first_aim
from flintcore.proof.write.writing import Writer
from flintcore.support.runtime import working_precision


def formula(text, variable="x"):
    """The expression of a text in the variable."""
    problem = fc.Problem(f"u' = u + ({text})", ["u(0) = 1", "u(inf) = 0"], variable=variable)
    [equation] = problem.model.equations
    return -substitute(equation, {x: 0 * x for x in equation.leaves if x.op == "function"})


def exact(expr, bits=400):
    with working_precision(2 * bits + 200):
        ball = evaluate([expr], BALLS, {})[0]
        return Fraction(0) if ball.contains(0) else middle(ball)


class Known:
    """The parameters are numbers or texts, and the functions are formulas in the variable.

    `tails` are formulas that have the functions' first powers at infinity.
    """

    def __init__(self, model, parameters, functions=(), span=None, normalisation=None, tails=()):
        self.names, self.normalisation = tuple(parameters), normalisation
        self._parameters = {
            name: formula(value) if isinstance(value, str) else 0 * VARIABLE + value
            for name, value in parameters.items()
        }
        texts = [functions] if isinstance(functions, str) else functions
        pairs = zip(model.functions, texts, strict=False)
        self._functions = {name: formula(text, model.variable) for name, text in pairs}
        self._model, self._span = model, span
        pairs = zip(model.functions, tails, strict=False)
        self._tails = {name: formula(text, model.variable) for name, text in pairs}

    def parameters(self, bits):
        return {name: exact(value, bits) for name, value in self._parameters.items()}

    def _number(self, expr, bits):
        return exact(substitute(expr, {symbol(k): x for k, x in self._parameters.items()}), bits)

    def value(self, node, place, bits):
        function, order = node.data
        if function not in self._functions:
            raise Refused("width", "only its parameters are known")
        expr = self._functions[function]
        for _ in range(order):
            expr = derivative(expr)
        return self._number(substitute(expr, {VARIABLE: place}), bits)

    def estimate(self, quantity):
        return Fraction(0)

    def powers(self, expr, side, origin, bits, depth):
        if not self._tails:
            return None
        values = {x: self._tails[x.data[0]] for x in expr.leaves if x.op == "function"}
        for node in values:
            for _ in range(node.data[1]):
                values[node] = derivative(values[node])
        with (ring := Ring(1, depth, bits)).active():
            solution = LocalSolution(LocalProblem(Chart("inf", side), (), ()), ring, {}, [])
            return powers_of(solution, substitute(expr, values), origin, depth)

    def span(self):
        ends = self._model.left.place, self._model.right.place
        return tuple(map(Fraction, self._span or (self._number(end, 64) for end in ends)))


def certificate_of(model, candidate, digits=4, **changes):
    """One attempt, with these changes to its aim."""
    if isinstance(candidate, dict):
        candidate = Known(model, candidate)
    layout = layout_of(model, candidate)
    return Writer(layout, candidate, replace(first_aim(layout, digits), **changes)).certificate()


def cut_at(model, parameters, radius):
    """Steps on a half-line to just beyond the radius. It returns where they end, and a function
    that makes a certificate of them and a block.
    """
    candidate = Known(model, parameters)
    layout = layout_of(model, candidate)
    writer = Writer(layout, candidate, Aim(60, 120, 20, 28))
    draft = writer.draft(layout.pieces[0], 1, layout.left)
    orbit = writer.orbit(draft, 1)
    while orbit.position < radius:
        orbit.advance()

    def finish(block):
        drafts = [replace(draft, block=block)]
        return assemble(model, candidate, writer.symbols, (), drafts, writer.aim)

    return orbit.position, finish
