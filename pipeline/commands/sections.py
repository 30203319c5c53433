"""Long lists of options are shown in `--help` under headings."""

import click

_SECTIONS = {
    "Options": (),
    "Selecting": ("select", "start", "end"),
    "Tidying up": (
        *("encoding", "record_length", "max_time_shift", "layout"),
        *("rename", "publication_version", "patch_headers"),
    ),
    "Records that do not describe themselves": ("network", "assume_encoding", "da_dialect"),
    "Running again": ("prune", "full", "watch", "interval"),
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
