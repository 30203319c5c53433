"""Synthetic SEED volumes, written from the manual's masks and not from seedbeam's layouts.

Each function gives blockettes as bytes; `volume` packs them into control records. With no arguments
it is a whole dataless volume for XX.TEST..BHZ. Append data records to make a full one.
"""

START = "2000,001"
STEIM1_KEYS = (
    "F1 P4 W4 D C2 R1 P8 W4 D C2",
    "P0 W4 N15 S2,0,1",
    "T0 X W4",
    "T1 Y4 W1 D C2",
    "T2 Y2 W2 D C2",
    "T3 N0 W4 D C2",
)
INT32_KEYS = ("M0", "W4 D0-31 C2")
VELOCITY, VOLTS, COUNTS = 1, 2, 3


def blockette(kind, body, encoding="ascii"):
    body = body.encode(encoding)
    return b"%03d%04d" % (kind, len(body) + 7) + body


def records(record_type, blockettes, length=4096, first=1):
    """One control header. A blockette's type and length are never split between records."""
    room, body = length - 8, b""
    for item in blockettes:
        left = -len(body) % room
        body += (b" " * left if left < 7 else b"") + item
    return b"".join(
        b"%06d%b%b" % (first + index, record_type.encode(), b"*" if index else b" ")
        + body[start : start + room].ljust(room)
        for index, start in enumerate(range(0, len(body), room))
    )


def identifier(kind=10, version=" 2.4", length=4096):
    modern = float(version) >= 2.3
    rest = {
        5: f"{START}~",
        8: f"TEST   BHZ{START}~~~~" + "XX" * modern,
        10: f"{START}~2030,001~" + "2020,001~Test~~" * modern,
    }
    return blockette(kind, f"{version}{length.bit_length() - 1:02}{rest[kind]}")


def data_format(keys=STEIM1_KEYS, family=50, code=1, name="Format"):
    return blockette(
        30, f"{name}~{code:04}{family:03}{len(keys):02}" + "".join(f"{k}~" for k in keys)
    )


def unit(code, name):
    return blockette(34, f"{code:03}{name}~~")


def dictionary(keys=STEIM1_KEYS, family=50):
    """Format 1, abbreviation 1, and the units of `response`."""
    units = [unit(VELOCITY, "M/S"), unit(VOLTS, "V"), unit(COUNTS, "COUNTS")]
    return [data_format(keys, family), blockette(33, "001Test instrument~"), *units]


def station(
    code="TEST",
    network="XX",
    *,
    start=START,
    end="",
    site="Site",
    encoding="ascii",
    word_order="321010",
    update="N",
):
    """Blockette 50. With `network=None` it is as before SEED 2.3."""
    place = "+10.000000+020.000000+0100.0"
    tail = f"001{word_order}{start}~{end}~{update}" + ("" if network is None else f"{network:2}")
    return blockette(50, f"{code:5}{place}0001000{site}~{tail}", encoding)


def channel(
    code="BHZ",
    location="",
    *,
    start=START,
    end="",
    rate=20.0,
    subchannel=0,
    format_code=1,
    record_length=4096,
    update="N",
):
    """Blockette 52."""
    place = "+10.000000+020.000000+0100.0000.0000.0-90.0"
    data = f"{format_code:04}{record_length.bit_length() - 1:02}{rate:10.4E}0.0000E+000000"
    head = f"{location:2}{code:3}{subchannel:04}001~{VELOCITY:03}{VOLTS:03}"
    return blockette(52, f"{head}{place}{data}CG~{start}~{end}~{update}")


def numbers(*values):
    return "".join(f"{value:+12.5E}" for value in values)


def poles_zeros(stage=1, zeros=(0j,), poles=(-1 + 0j,), factor=1.01259, frequency=1.0):
    roots = "".join(
        f"{len(group):03}" + "".join(numbers(root.real, root.imag, 0, 0) for root in group)
        for group in (zeros, poles)
    )
    return blockette(53, f"A{stage:02}{VELOCITY:03}{VOLTS:03}{numbers(factor, frequency)}{roots}")


def coefficients(stage=2, numerators=(), units=(VOLTS, COUNTS)):
    context = "".join(numbers(value, 0) for value in numerators)
    return blockette(54, f"D{stage:02}{units[0]:03}{units[1]:03}{len(numerators):04}{context}0000")


def fir(stage, values, symmetry="A", count=None):
    context = f"{count or len(values):04}" + "".join(f"{value:+14.7E}" for value in values)
    return blockette(61, f"{stage:02}FIR~{symmetry}{COUNTS:03}{COUNTS:03}{context}")


def decimation(stage=2, rate=20.0, factor=1):
    return blockette(57, f"{stage:02}{rate:10.4E}{factor:05}00000+0.0000E+00+0.0000E+00")


def gain(stage, value, frequency=1.0):
    return blockette(58, f"{stage:02}{numbers(value, frequency)}00")


def response(sensor_gain=1000.0, rate=20.0):
    """A seismometer, a digitiser of 400 counts a volt, and their overall sensitivity."""
    digitiser = [coefficients(), decimation(rate=rate), gain(2, 400.0)]
    return [poles_zeros(), gain(1, sensor_gain), *digitiser, gain(0, sensor_gain * 400.0)]


def volume(*stations, abbreviations=None, spans=(), kind=10, version=" 2.4", length=4096):
    """Control records. Each of `stations` and `spans` is one header's list of blockettes."""
    network = "XX" if float(version) >= 2.3 else None
    stations = stations or [[station(network=network), channel(record_length=length), *response()]]
    headers = [
        ("V", [identifier(kind, version, length)]),
        ("A", dictionary() if abbreviations is None else abbreviations),
        *(("S", header) for header in stations),
        *(("T", header) for header in spans),
    ]
    data = b""
    for record_type, blockettes in headers:
        data += records(record_type, blockettes, length, len(data) // length + 1)
    return data
