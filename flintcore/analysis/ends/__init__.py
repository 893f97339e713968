"""The local solutions at an end of the domain, as transseries in balls."""

from flintcore.analysis.ends.chart import Chart
from flintcore.analysis.ends.family import LocalFamily
from flintcore.analysis.ends.linear import Mode, combination, linear_modes
from flintcore.analysis.ends.local import LocalSolution
from flintcore.analysis.ends.problem import LocalProblem, local_problem
from flintcore.analysis.ends.scales import CONSTANT, Order, Undecided

__all__ = [
    "CONSTANT",
    "Chart",
    "LocalFamily",
    "LocalProblem",
    "LocalSolution",
    "Mode",
    "Order",
    "Undecided",
    "combination",
    "linear_modes",
    "local_problem",
]
