"""Text or a file to a checked `Problem`, and the catalogue."""

from flintcore.problem.builtin import catalogue
from flintcore.problem.files import load
from flintcore.problem.statement import Problem

__all__ = ["Problem", "catalogue", "load"]
