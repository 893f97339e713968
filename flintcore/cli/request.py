"""What passes between the command and the process that does its work."""

from typing import NamedTuple

from flintcore.api.record_format import FORMAT, Record


class Request(NamedTuple):
    """The command line, still as text wherever reading it needs exact numbers."""

    verb: str
    problem: tuple[str, ...] = ()
    standard_input: bytes = b""
    variable: str | None = None
    settings: tuple[str, ...] = ()
    integrals: tuple[str, ...] = ()
    as_json: bool = False
    quiet: bool = False
    jobs: int = 1
    scheduler: str | None = None
    timeout: float | None = None
    terms: int = 8
    symbols: tuple[str, ...] = ()
    order: str = ""
    weight: int = 1
    method: str = "auto"
    choose: str = "auto"
    given: tuple[str, ...] = ()
    equation: bool = False
    all_roots: bool = False
    complex_roots: bool = False
    digits: int = 30
    nodes: int | str | None = None  # text asks for several
    every: bool = False
    near: tuple[str, ...] = ()
    at: tuple[str, ...] = ()
    profile: str | None = None
    plot: str | None = None
    certificate: str | None = None
    file: str = ""  # that `verify` reads
    csv: str | None = None
    values: tuple[str, ...] = ()
    sweep: str | None = None
    no_integrals: bool = False
    about: str | None = None
    guess: tuple[str, ...] = ()
    within: str | None = None
    minimum: str | None = None
    maximum: str | None = None
    over: str | None = None
    plot_x: str | None = None
    plot_y: str | None = None
    latex: bool = False
    bounds: str | None = None  # of a branch, as NAME=FIRST:LAST
    until: str | None = None
    switch: bool = False
    prove: bool = False


class Stage(NamedTuple):
    name: str
    done: int
    total: int | None
    whole: "Stage | None" = None  # the job that this stage is a part of


class Output(NamedTuple):
    """A record, and the exit status that it calls for."""

    record: Record
    status: int = 0


class File(NamedTuple):
    path: str
    content: bytes


class Unwritten(NamedTuple):
    """Why a file could not be made. The result is printed all the same."""

    message: str
    status: int


Event = Stage | Output | File | Unwritten


def failure(kind: str, message: str, status: int) -> Output:
    return Output({"format": FORMAT, "error": {"kind": kind, "message": message}}, status)
