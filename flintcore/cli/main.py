"""The entry point: every outcome becomes records and an exit status."""

import contextlib
import gc
import io
import os
import re
import signal
import sys
from collections.abc import Container, Sequence
from typing import NoReturn

_BROKEN_PIPE = 141


def command() -> NoReturn:
    """Run the command line, and end the process.

    It only imports and prints, so it needs no garbage collector, and no orderly shutdown of Python.
    """
    gc.disable()
    os._exit(_status_of(sys.argv[1:]))


def _status_of(arguments: Sequence[str]) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = run(arguments)
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
    except KeyboardInterrupt:  # before the work began
        status = 128 + signal.SIGINT
    except OSError as error:
        status = _BROKEN_PIPE if isinstance(error, BrokenPipeError) else 3
        with contextlib.suppress(OSError):
            if status != _BROKEN_PIPE:
                print(f"error: {error}", file=sys.stderr)
            # Python flushes once more as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return status


def run(arguments: Sequence[str]) -> int:
    """Carry out a command line, and return its exit status."""
    # Imported here, once the collector is off and Ctrl-C is caught.
    import click

    from flintcore.cli.commands import flintcore
    from flintcore.cli.report import Report
    from flintcore.cli.request import Request, failure

    ordered = _verb_first(arguments, flintcore.commands)
    protected = [_not_an_option(argument) for argument in ordered]
    try:
        request = flintcore.main(protected or ["--help"], "flintcore", standalone_mode=False)
    except click.Abort:
        return 128 + signal.SIGINT
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        command = context.command_path if context else "flintcore"
        report = Report(Request("", as_json="--json" in arguments))
        report.output(failure("usage", f"{error.format_message()} See {command} --help.", 2))
        return report.status
    if not isinstance(request, Request):  # --help or --version
        return 0
    from flintcore.cli.supervisor import supervise

    report = Report(request)
    supervise(request, report)
    report.finish()
    return report.status


def _verb_first(arguments: Sequence[str], verbs: Container[str]) -> list[str]:
    """The options that every command has may also stand before it."""
    if arguments and arguments[0] not in ("-h", "--help", "--version"):
        for index, argument in enumerate(arguments):
            if argument in verbs:
                return [argument, *arguments[:index], *arguments[index + 1 :]]
    return list(arguments)


def _not_an_option(argument: str) -> str:
    """Keep Click from reading an equation such as -f'' = f as options."""
    return f" {argument}" if re.match(r"-(?!-).*[^-\w.,:/]", argument, re.ASCII) else argument
