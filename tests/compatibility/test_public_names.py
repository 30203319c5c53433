"""Programs written against a release keep working: no line of public.txt may ever go or change."""

import inspect
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path

import click

from seedbeam.io.index.tables import TABLES
from seedbeam.io.problems import Code
from seedbeam.pipeline.cli import seedbeam
from seedbeam.pipeline.jobs.certify import Certified
from seedbeam.pipeline.jobs.restore import Restored
from seedbeam.pipeline.jobs.verify import Verified
from seedbeam.pipeline.summary import Summary

PROMISED = set(Path(__file__).with_name("public.txt").read_text().splitlines())
#: Arguments by which the jobs talk to their parts. The manual does not offer them.
INTERNAL = {"advance", "dataless_sources", "decode", "metadata_files", "progress", "self", "work"}


def exported():
    for package in ("seedbeam.io", "seedbeam.transforms", "seedbeam.pipeline"):
        module = import_module(package)
        yield from ((f"{package}.{name}", getattr(module, name)) for name in module.__all__)


def arguments(name, function):
    yield name
    if inspect.isfunction(function) or (inspect.isclass(function) and is_dataclass(function)):
        for place, each in enumerate(inspect.signature(function).parameters.values()):
            position = "" if each.kind is each.KEYWORD_ONLY else f" at {place}"
            required = ", required" if each.default is each.empty else ""
            if each.name not in INTERNAL:
                yield f"{name}({each.name}){position}{required}"


def members():
    """Of these, only the ones that the manual describes are promised."""
    for name, value in exported():
        for member in dir(value) if inspect.isclass(value) else ():
            yield from arguments(f"{name}.{member}", getattr(value, member, None))
        yield from (f"{name}.{member}" for member in getattr(value, "__annotations__", ()))


def flags(name, command):
    yield name
    for option in command.params:
        for flag in option.opts if isinstance(option, click.Option) else ():
            yield f"{name} {flag}"
            yield from (f"{name} {flag} {each}" for each in getattr(option.type, "choices", ()))
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", inner)


def surface():
    for name, value in exported():
        yield from arguments(name, value)
    yield from flags("seedbeam", seedbeam)
    for table in TABLES:
        yield from (f"column {table.name}.{name}: {kind}" for name, kind, _ in table.columns)
    results = {"migrate": Summary, "verify": Verified, "certify": Certified, "restore": Restored}
    for command, result in results.items():
        yield from (f"key of {command} --json: {field.name}" for field in fields(result))
    yield from (f"problem {code}" for code in Code)


def test_nothing_that_was_promised_has_gone():
    assert PROMISED - {*surface(), *members()} == set()


def test_whatever_becomes_public_is_added_to_the_promise():
    assert set(surface()) - PROMISED == set()
