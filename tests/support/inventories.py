"""StationXML written by hand, and archives that hold it, made without a pipeline."""

from xml.sax.saxutils import escape, quoteattr

from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.join.channels import commit_channels
from seedbeam.io.join.user_metadata import keep_user_metadata

from .archives import archive_of

_ATTRIBUTES = {"start": "startDate", "end": "endDate", "status": "restrictedStatus"}


def _element(tag, code, body, **given):
    pairs = (f" {_ATTRIBUTES.get(k, k)}={quoteattr(v)}" for k, v in given.items() if v is not None)
    return f"<{tag} code={quoteattr(code)}{''.join(pairs)}>{body}</{tag}>\n"


def _place(latitude, longitude):
    return (
        f"<Latitude>{latitude}</Latitude><Longitude>{longitude}</Longitude>"
        "<Elevation>10</Elevation>"
    )


def cha(code="BHZ", location="", start="2020-01-01", **attributes):
    body = f"{_place(1, 2)}<Depth>0</Depth><SampleRate>1</SampleRate>"
    return _element("Channel", code, body, locationCode=location, start=start, **attributes)


def sta(code, *channels, at=(1, 2), site="Here", start="2020-01-01", **attributes):
    body = f"{_place(*at)}<Site><Name>{escape(site)}</Name></Site>{''.join(channels)}"
    return _element("Station", code, body, start=start, **attributes)


def net(code, *stations, description="", **attributes):
    body = f"<Description>{escape(description)}</Description>{''.join(stations)}"
    return _element("Network", code, body, **attributes)


def xml(*networks):
    return (
        '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.2">'
        "<Source>test</Source><Created>2020-01-01T00:00:00</Created>"
        f"{''.join(networks)}</FDSNStationXML>"
    ).encode()


def joined_archive(folder, files, **options):
    """An archive of some files, with the tables of its metadata."""
    paths = ArchivePaths.of(archive_of(folder, files, **options))
    commit_channels(paths, [])
    return paths


def give(paths, file, content):
    """Write a file, and give it to an archive as `--metadata`. The join is not run."""
    file.write_bytes(content)
    keep_user_metadata(paths, [file], None, None)
