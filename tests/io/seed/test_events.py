from seedbeam.io.seed.events import Event, Magnitude, Pick, read_events
from seedbeam.io.seed.volume import read_volumes
from seedbeam.io.source_id import Codes
from seedbeam.io.times import parse_time
from support import volumes as build

SPAN = build.blockette(70, "E2008,133~2008,134~")
HYPOCENTRE = "2008,133,06:28:01.5700~01+31.002000+103.3220000019.000107.90Mw~01"
READING = "TEST   BHZ2008,133,06:30~1.5000E+022.0000E+009.0000E+00P~"
ORIGIN, ARRIVAL = parse_time("2008-05-12T06:28:01.57"), parse_time("2008-05-12T06:30")


def event_volume(*spans):
    abbreviations = [*build.dictionary(), build.blockette(32, "01PDE~2008~USGS~")]
    return read_volumes(build.volume(abbreviations=abbreviations, spans=spans))


def test_a_pick_knows_its_event_and_sources_are_looked_up():
    span = [
        SPAN,
        build.blockette(71, HYPOCENTRE + "0260307Sichuan~"),
        build.blockette(72, READING + "01XX"),
    ]
    volumes = event_volume(span, span)
    event = Event(
        ORIGIN, 31.002, 103.322, 19.0, "PDE", (Magnitude(7.9, "Mw", "PDE"),), 26, 307, "Sichuan"
    )
    pick = Pick(event, Codes("XX", "TEST", "", "BHZ"), "P", ARRIVAL, 150.0, 2.0, 9.0, "PDE")
    assert volumes[0].kind == "event"
    assert read_events(volumes) == ([event], [pick])


def test_the_shorter_blockettes_of_old_volumes_are_read():
    volumes = event_volume([SPAN, build.blockette(71, HYPOCENTRE), build.blockette(72, READING)])
    (event,), (pick,) = read_events(volumes, network="CD")
    assert (event.region_name, pick.source, pick.codes.network) == (None, None, "CD")


def test_a_pick_after_a_malformed_hypocentre_is_not_given_to_the_one_before():
    hypocentres = [
        build.blockette(71, HYPOCENTRE),
        build.blockette(71, HYPOCENTRE.replace("+31", "+3?")),
    ]
    events, (pick,) = read_events(event_volume([SPAN, *hypocentres, build.blockette(72, READING)]))
    assert (len(events), pick.event) == (1, None)


def test_a_broken_dictionary_entry_that_may_hide_a_station_is_passed_over():
    data = build.volume([b"0340099x"], [b"?"], [build.station()], length=256)
    (volume,) = read_volumes(data.replace(b"0340099x".ljust(248), b"0340099x".ljust(248, b"?")))
    broken, lost = volume.blockettes[-3:-1]
    assert (broken.type, lost.type, lost.offset) == (34, 50, broken.offset)
    assert read_events([volume]) == ([], [])
