"""Long lists of options are shown in `--help` under headings."""

import argparse
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import click

_SECTIONS = {
    "Options": (),
    "Selecting": ("exclude", "select", "start", "end", "windows"),
    "Tidying up": (
        *("encoding", "record_length", "max_time_shift", "layout"),
        *("rename", "publication_version", "patch_headers"),
    ),
    "Records that do not describe themselves": ("network", "assume_encoding", "da_dialect"),
    "Running again": ("prune", "full", "drop_metadata", "watch", "interval"),
    "Workers": ("workers", "split_size", "runner", "scheduler", "scratch"),
}
_HEADING_OF = {name: heading for heading, names in _SECTIONS.items() for name in names}


class SectionedCommand(click.Command):
    """A command whose main options come first."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows: dict[str, list[tuple[str, str]]] = {heading: [] for heading in _SECTIONS}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (row := param.get_help_record(ctx)):
                rows[_HEADING_OF.get(param.name or "", "Options")].append(row)
        for heading in filter(rows.get, rows):
            with formatter.section(heading):
                formatter.write_dl(rows[heading])


class BeamCommand(SectionedCommand):
    """A command whose function also receives `beam_args`, a tuple of Beam's options."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        own_options = {
            name: 0 if option.is_flag or option.count else option.nargs
            for option in self.get_params(ctx)
            if isinstance(option, click.Option)
            for name in (*option.opts, *option.secondary_opts)
        }
        own, beam = split_beam_args(args, own_options)
        try:
            rest = super().parse_args(ctx, own)
        except click.MissingParameter as error:
            # Click gives a lone argument to DEST, and would then ask for the SOURCE.
            if error.param is not None and error.param.name == "sources":
                raise click.UsageError("Give one SOURCE or more, and then DEST.", ctx) from None
            raise
        ctx.params["beam_args"] = tuple(beam)
        return rest


def split_beam_args(
    argv: Sequence[str], own_options: Mapping[str, int]
) -> tuple[list[str], list[str]]:
    """Part a command line into (own, Beam's), given how many values each own option takes.

    An option that neither knows stays with the command, which refuses it.
    """
    own: list[str] = []
    beam: list[str] = []
    words = iter(argv)
    for word in words:
        name, equals, _ = word.partition("=")
        if word == "--":
            own += [word, *words]
        elif name in own_options:
            own += [word, *islice(words, 0 if equals else own_options[name])]
        elif word.startswith("--") and (action := _beam_action(name)):
            beam.append(word if equals or action.nargs == 0 else _with_value(word, words))
        else:
            own.append(word)
    return own, beam


def _with_value(name: str, words: Iterator[str]) -> str:
    value = next(words, None)
    if value is None or value.startswith("--"):
        raise click.BadOptionUsage(name, f"Option {name!r} requires an argument.")
    return f"{name}={value}"


def _beam_action(name: str) -> argparse.Action | None:
    from ...runners.known_options import known_options

    return known_options().get(name)
