"""The options that choose channels and times. `Selection.parse` reads their values."""

import click

from .jobs import Size, together

selection_options = together(
    click.option(
        "--select",
        multiple=True,
        metavar="NET.STA.LOC.CHA",
        help="Only these channels: wildcards * and ?, lists such as HHZ,HHN, -- for a blank "
        "location. Repeatable.",
    ),
    click.option(
        "--start",
        metavar="TIME",
        help="Only samples from this time: 2020, 2020-03-01, 2020-03-01T12:30:00Z or 2020,061.",
    ),
    click.option("--end", metavar="TIME", help="Only samples before this time."),
)

windows_option = click.option(
    "--windows",
    metavar="FILE",
    help="Only the windows on its lines, as in an FDSN bulk request: NET STA LOC CHA START END, "
    "the end included. - is standard input.",
)

rename_option = click.option(
    "--rename",
    multiple=True,
    metavar="OLD=NEW",
    help="Change codes: XX=IU, or XX.OLD.--.EH?=XX.NEW.00.HH?. Repeatable.",
)


def _read_patch(_: click.Context, __: click.Parameter, place: str | None) -> str | None:
    """The archive records a patch by its content, so that moving the file changes nothing."""
    if place is None:
        return None
    from ....io.waveforms.patch import read_patch

    return read_patch(place)


#: The options that select, edit, repack and regroup.
tidy_options = together(
    click.option(
        "--encoding",
        type=click.Choice(
            ["keep", "steim2", "steim1", "int16", "int32", "float32", "float64"],
            case_sensitive=False,
        ),
        default="keep",
        show_default=True,
        help="Re-encode the samples, wherever that changes no value.",
    ),
    click.option(
        "--record-length",
        type=Size(kilo=1024),
        metavar="BYTES",
        help="Merge and split records to this length, such as 4096 or 4k.",
    ),
    click.option(
        "--max-time-shift",
        type=float,
        default=0.0001,
        show_default=True,
        metavar="SECONDS",
        help="How far merging may move a sample's time.",
    ),
    click.option(
        "--layout",
        type=click.Choice(["source", "sds"], case_sensitive=False),
        default="source",
        show_default=True,
        help="One file for each source, or for each channel and day. "
        'For that, ObsPy\'s SDS client needs format="MSEED3".',
    ),
    selection_options,
    rename_option,
    click.option(
        "--publication-version", type=int, metavar="N", help="Give every record this version."
    ),
    click.option(
        "--patch-headers",
        metavar="FILE",
        callback=_read_patch,
        help="Apply a JSON Merge Patch to the extra headers of every record.",
    ),
)
