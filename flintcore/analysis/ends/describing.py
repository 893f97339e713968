"""Say in the problem's own words how solutions can behave at an end."""

from collections.abc import Iterable
from fractions import Fraction

from flintcore.analysis.ends.chart import Chart
from flintcore.analysis.ends.modes import Label
from flintcore.analysis.ends.transseries import LocalSeries
from flintcore.analysis.ends.tuning import MOST_RAMIFICATION
from flintcore.expressions.graph import VARIABLE, ZERO
from flintcore.expressions.printing import to_text


def _number(value: float) -> str:
    near = Fraction(value).limit_denominator(2 * MOST_RAMIFICATION)
    return str(near) if abs(near - value) < 1e-9 * abs(value) else f"{value + 0.0:.6g}"


def _sum(terms: Iterable[tuple[float, str]]) -> str:
    parts = []
    for weight, factor in terms:
        if weight:
            size = "" if _number(abs(weight)) == "1" and factor else _number(abs(weight))
            parts.append(f"{'-' if weight < 0 else '+'} {size} {factor}".replace("  ", " ").strip())
    text = " ".join(parts)
    return text[2:] if text.startswith("+") else f"-{text[2:]}" if text else ""


class SeriesWriter:
    """Writes series as text, in powers of |x| at infinity and of the distance at a finite end."""

    def __init__(self, chart: Chart, variable: str) -> None:
        self._sign = 1 if isinstance(chart.place, str) else -1
        if chart.rate is not None:
            self._base = f"exp({to_text(chart.rate * VARIABLE, variable)})"
        elif isinstance(chart.place, str) or chart.place is ZERO:
            self._base = variable if chart.side == self._sign else f"(-{variable})"
        else:
            first, second = (to_text(chart.place), variable)[:: chart.side]
            self._base = f"({first} - {f'({second})' if second[0] == '-' else second})"

    def _power(self, power: float) -> str:
        text = _number(self._sign * power)
        exponent = "" if text == "1" else f"^{text}" if text.isdigit() else f"^({text})"
        return "" if text == "0" else self._base + exponent

    def _monomial(
        self, exponent: Iterable[tuple[float, complex]], power: complex, logs: Fraction | int
    ) -> str:
        terms = [(c, self._power(p)) for p, c in exponent]
        log = f"log{self._base}" if self._base[0] == "(" else f"log({self._base})"
        growth = _sum((c.real, factor) for c, factor in terms)
        phase = _sum([*((c.imag, factor) for c, factor in terms), (self._sign * power.imag, log)])
        factors = (
            growth and f"exp({growth})",
            phase and f"sin({phase} + phase)",
            self._power(power.real),
            "" if not logs else log if logs == 1 else f"{log}^{logs}",
        )
        return " ".join(filter(None, factors))

    def modes(self, labels: Iterable[Label]) -> str:
        real = (each for each in labels if each.turn >= 0)
        texts = (self._monomial(each.exponent, each.power, each.logs) or "1" for each in real)
        return ", ".join(dict.fromkeys(texts))

    def series(self, series: LocalSeries) -> str:
        """The two largest terms that do not oscillate."""
        q, terms = series.ring.ramification, []
        for scale, part in series.parts.items():
            exponent = [(n / q, complex(c)) for n, c in sorted(scale.exponent.items())][::-1]
            for n, term in enumerate(part.terms.coeffs(), part.start):
                if not term.contains(0) and not scale.oscillates:
                    factor = self._monomial(exponent, scale.real_power - n / q, scale.logs)
                    terms.append((scale.order(n), float(term.real), factor))
        shown = _sum(term[1:] for term in sorted(terms, reverse=True)[:2]) or "0"
        return shown + " + ..." * (len(terms) > 2)
