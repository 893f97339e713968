"""The commands and their options. Each returns a `Request`, and imports nothing heavy."""

import contextlib
import math
import re
from collections.abc import Callable
from typing import Any

import click

from flintcore.cli.request import Request

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_PROBLEM_HELP = """\b
PROBLEM is a name from `flintcore list`, a TOML or JSON file, - for
standard input, or equations and conditions as separate arguments:
  "f'' + f'/r + (1 - 1/r^2) f - f^3 = 0" "f ~ k r" "f(inf) = 1"
It may also be a whole NDSolve or dsolve call, or a file with one.
\b
Exit status: 0 done, 2 bad or unsupported input, 3 no solution found
or a limit reached, 4 not proved."""


def _together(*decorators: Decorator) -> Decorator:
    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _option(flag: str, metavar: str, text: str, default: Any = None) -> Decorator:
    if default is None:
        return click.option(flag, metavar=metavar, help=text, multiple=True, callback=_once)
    return click.option(flag, metavar=metavar, help=text, default=default, show_default=True)


def _once(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> str | None:
    """Refuse an option that is given twice. Click would silently keep the last."""
    if len(set(texts)) > 1:
        raise click.BadParameter(
            "it is given twice; give it once, and run the command again for the other."
        )
    return texts[0] if texts else None


def _repeated(flag: str, name: str, metavar: str, text: str) -> Decorator:
    return click.option(flag, name, metavar=metavar, help=text, multiple=True)


def _seconds(context: click.Context, option: click.Parameter, value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise click.BadParameter("give a positive number of seconds")
    return value


def _nodes(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> int | str | None:
    """One count, or else the text of several."""
    if (text := _once(context, option, texts)) is None:
        return None
    with contextlib.suppress(ValueError):
        return int(text)
    if not re.fullmatch(r"[0-9 ]+([:,][-0-9 ]+)+", text):
        raise click.BadParameter("give a whole number, or several as in 0:9 or 0,2,4")
    return text


def _version(context: click.Context, option: click.Parameter, is_given: bool) -> None:
    if is_given:
        from flintcore.api.version import version_text

        click.echo(version_text())
        context.exit()


_settings = _repeated(
    "--set", "settings", "NAME=VALUE", "Give a constant a value. May be repeated."
)
_running = _together(
    click.option("--json", "as_json", is_flag=True, help="Print JSON, whatever the outcome."),
    _option("--jobs", "N", "Share the work among N processes.", 1),
    _option("--scheduler", "ADDRESS", "Share it on a Dask cluster instead."),
    click.option(
        "--timeout", type=float, metavar="SECONDS", callback=_seconds, help="Stop after this long."
    ),
    click.option("--quiet", "-q", is_flag=True, help="Show no progress and no notes."),
)
_problem = _together(
    click.argument("problem", nargs=-1, required=True, metavar="PROBLEM"),
    _option("--variable", "NAME", "The independent variable, if it cannot be inferred."),
    _settings,
    _running,
)
_choosing = _together(
    _option("--digits", "D", "Significant digits.", 30),
    _repeated(
        "--near", "near", "NAME=VALUE", "Choose the answer nearest to this: k=0.6, y(0.5)=2."
    ),
)
_guess = _repeated(
    "--guess", "guess", "NAME=FORMULA", "A rough shape, as in u=sin(pi x); or a file."
)
_latex = click.option("--latex", is_flag=True, help="Print the result as LaTeX.")
_presenting = _together(
    _repeated("--value", "values", "FORMULA", "Also give this number, such as y'(1) or 2 E."),
    _option("--plot-x", "FORMULA", "What the plot has across, such as u for a phase plane."),
    _option("--plot-y", "FORMULA", "What it has upward."),
    _latex,
)
_numerical = _together(
    _choosing,
    _repeated("--at", "at", "POINTS", "Tabulate the profile: 0.5,1,2 or FIRST:LAST:STEP."),
    _option("--profile", "FILE", "Write the profile as CSV."),
    _option("--csv", "FILE", "Write the results as CSV, a row for each."),
    _option("--plot", "FILE", "Draw the result (.png, .pdf or .svg)."),
    _option("--sweep", "NAME=POINTS", "Follow one branch: beta=1,2,5 or beta=FIRST:LAST:STEP."),
)
_solving = _together(
    _numerical,
    click.option(
        "--nodes",
        metavar="N",
        multiple=True,
        callback=_nodes,
        help="Choose the solution with N nodes. 0:9 or 0,2,4 gives a table of them.",
    ),
    click.option("--all", "every", is_flag=True, help="Give each distinct solution that is found."),
    _guess,
    _option("--within", "CORNER:CORNER", "Give every eigenvalue in this rectangle: 0-1i:1."),
    _option("--about", "FILE_OR_NAME", "The solution whose functions this problem uses."),
    _option("--minimum", "FORMULA", "Find where this is least, as the constant of --over varies."),
    _option("--maximum", "FORMULA", "Find where this is greatest."),
    _option("--over", "NAME", "The constant that --minimum or --maximum varies."),
    _presenting,
    _repeated("--integral", "integrals", "NAME=TEXT", "Also integrate this over the domain."),
    click.option("--no-integrals", is_flag=True, help="Skip the problem's integrals."),
    _problem,
)
_symbols = _repeated("--symbol", "symbols", "NAME", "Keep this constant as a symbol in formulas.")


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_version,
    help="Show the version, and whether the Taylor kernel is compiled.",
)
def flintcore() -> None:
    """Boundary value and eigenvalue problems of ODEs: checked or proved digits.

    \b
    flintcore solve vortex n=2 --digits 50
    flintcore certify "f''' + f f''/2 = 0" "f(0) = f'(0) = 0" "f'(inf) = 1"
    """


@flintcore.command("list")
@_settings
@_running
def list_(**options: Any) -> Request:
    """The built-in problems."""
    return Request("list", **options)


@flintcore.command(epilog=_PROBLEM_HELP)
@_option("--terms", "N", "How many coefficients.", 8)
@_symbols
@_problem
def taylor(**options: Any) -> Request:
    """The exact series at the left end, in terms of the parameters."""
    return Request("taylor", **options)


@flintcore.command(epilog=_PROBLEM_HELP)
@click.option("--order", required=True, metavar="N", help="The order; for a system, such as 3,4.")
@_option("--weight", "W", "The degree of G_i is at most W times i.", 1)
@click.option(
    "--method",
    type=click.Choice(["auto", "bareiss", "modular", "ball"]),
    default="auto",
    help="How the condition is formed.",
)
@click.option(
    "--choose",
    type=click.Choice(["auto", "orders", "solution"]),
    default="auto",
    help="Choose the root by the neighbouring orders, or by a rough solution.",
)
@_numerical
@click.option("--all-roots", is_flag=True, help="Print every root, and the whole polynomial.")
@click.option("--complex-roots", is_flag=True, help="Print the roots that are not real, too.")
@click.option("--equation", is_flag=True, help="Print the auxiliary equation.")
@_symbols
@_repeated("--integral", "integrals", "NAME[=TEXT]", "Approximate this integral at the same order.")
@_repeated("--given", "given", "NAME=VALUE", "Approximate only the integral, at these parameters.")
@_problem
def approximate(**options: Any) -> Request:
    """Roots of the order-N condition: not the true value."""
    return Request("approximate", **options)


@flintcore.command(epilog=_PROBLEM_HELP)
@_solving
def solve(**options: Any) -> Request:
    """The true value to the digits asked: checked, not proved."""
    return Request("solve", **options)


@flintcore.command(epilog=_PROBLEM_HELP)
@_option("--certificate", "FILE", "Write the certificate, or one for each row of a table.")
@_solving
def certify(**options: Any) -> Request:
    """Intervals that are proved to hold the true value."""
    return Request("certify", **options)


@flintcore.command(epilog=_PROBLEM_HELP)
@_option("--until", "EQUATION", "Also end the branch here, as in u(0)=12.")
@click.option(
    "--switch", is_flag=True, help="Also follow the branch that crosses at each branch point."
)
@click.option("--prove", is_flag=True, help="Certify the folds and branch points.")
@_choosing
@_guess
@click.option("--nodes", type=int, metavar="N", help="Start from the solution with N nodes.")
@_option("--csv", "FILE", "Write the points of the branch as CSV.")
@_option("--plot", "FILE", "Draw the diagram (.png, .pdf or .svg).")
@_presenting
@_problem
def branch(problem: tuple[str, ...], **options: Any) -> Request:
    """A whole branch with its folds: `branch PROBLEM NAME=FIRST:LAST`."""
    ranges = [text for text in problem if re.fullmatch(r"\s*\\?\w+\s*=[^=:]+:[^=:]+", text)]
    if len(ranges) != 1 or len(problem) < 2:
        raise click.UsageError("give a problem, and one constant with its range, as in lambda=0:4.")
    others = tuple(text for text in problem if text not in ranges)
    return Request("branch", others, bounds=ranges[0], **options)


@flintcore.command(epilog="Exit status: 0 proved, 2 unreadable, 4 a check fails.")
@click.argument("file")
@_latex
@_running
def verify(**options: Any) -> Request:
    """The theorem of a certificate, checked again with no search."""
    return Request("verify", **options)
