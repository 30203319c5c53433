"""Decide a payload's format: by blockette 1000, by control headers, by proof, or as told."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask
from ..codecs.ddl.compiler import compile_description
from ..codecs.ddl.standard import Description
from ..codecs.decoder import Decoder, Verdict
from ..codecs.encodings import STEIM, Encoding
from ..codecs.named import decoder_for, is_description, named_decoder
from ..codecs.usnsn import USNSN_DECODER, has_usnsn_count
from ..errors import FormatError
from ..problems import Code
from ..seed.formats import ChannelFormat
from .records import Kind, Note, Rows, copy_rows, join_rows, noted
from .rework import Rework
from .transcode import Reading, Trial, decode, prove_steim, transcode
from .word_order import is_far_smoother

_UNDEFINED = (Encoding.IPG, Encoding.STEIM3, Encoding.HGLP, Encoding.RSTN)
_MAY_BE_MULTIPLEXED = (Encoding.GEOSCOPE24, Encoding.GEOSCOPE16_3, Encoding.GEOSCOPE16_4)
#: The encodings that blockette 1000 names without saying all that is needed to read them.
DESCRIBED = (*_UNDEFINED, *_MAY_BE_MULTIPLEXED)

_FIXED_FAMILIES, _COMPRESSION_FAMILY = (0, 1), 50
_LONGEST_NAME = 80
_WORD_IN_GIVEN_ORDER = re.compile(r"W\s*\d+\s*,")
_WIDER = "The count fits wider samples than those of the encoding that blockette 1000 names."
_ADVICE = "Give a dataless volume with --metadata, or the encoding with --assume-encoding."


@dataclass(frozen=True)
class Group:
    """Rows that are still open, and all that is known of them from outside."""

    work: Rework
    rows: Rows
    format: ChannelFormat | None = None
    assumed: str | None = None
    network: str = ""
    #: Why the last format that was tried did not fit each row.
    causes: NDArray[np.object_] | None = None

    def only(self, which: Mask) -> Self:
        """Some of the rows."""
        causes = None if self.causes is None else self.causes[which]
        return replace(self, rows=copy_rows(self.rows, which), causes=causes)

    def attempt(self, reading: Reading, *warnings: tuple[Code, str]) -> Trial:
        """Keep the rows that a format fits, with these warnings."""
        trial = transcode(self.work, self.rows, reading)
        for warning in warnings:
            self.work.warn(copy_rows(self.rows, trial.taken), *warning)
        return trial

    def after(self, reading: Reading, *warnings: tuple[Code, str]) -> Self:
        """The rows that are left after an attempt, and why."""
        taken, causes = self.attempt(reading, *warnings)
        causes[~taken] = f"As {_short(reading.decoder.name)}, " + causes[~taken] + "."
        return replace(self, causes=causes).only(~taken)

    def explained(self, cause: str) -> Self:
        """The same rows, with one cause for all."""
        return replace(self, causes=np.full(len(self.rows), cause, object))

    def reject(self, code: Code, advice: str = "") -> None:
        """Quarantine the rows, each with its cause."""
        causes = np.full(len(self.rows), code.meaning) if self.causes is None else self.causes
        for cause in np.unique(causes).tolist():
            self.work.reject(self.only(causes == cause).rows, code, f"{cause} {advice}".strip())


def read_declared(group: Group, code: int) -> None:
    """Records whose blockette 1000 names an encoding that the scanner does not decode."""
    group, described = _described(group)
    decoder = decoder_for(code)
    if described and code in _MAY_BE_MULTIPLEXED and described.decoder.channels > 1:
        group.after(described).reject(Code.UNDECODABLE_PAYLOAD)
    elif decoder is not None:
        group.after(Reading(decoder)).reject(Code.UNDECODABLE_PAYLOAD)
    elif code in _UNDEFINED:
        group = group.after(described) if described else group
        # A name is meant for records that have none, and must not overrule blockette 1000.
        if group.assumed and is_description(group.assumed):
            group = _as_assumed(group, group.assumed)
        keep_unexplained(group, code)
    else:
        keep_unexplained(replace(group, causes=None), code)


def keep_unexplained(group: Group, code: int) -> None:
    """Carry Steim-3, which miniSEED 3 allows if it is big-endian, and quarantine the rest."""
    if code == Encoding.STEIM3:
        carried = group.only(~group.rows["little_payload"]).rows
        is_new = carried["kind"] == Kind.RECORD2  # A miniSEED 3 record keeps its own headers.
        marked = copy_rows(carried, is_new)
        group.work.annotate(marked, {"Unchecked": True})
        group.work.keep(marked)
        group.work.keep(copy_rows(carried, ~is_new))
        group.work.warn(carried, Code.UNCHECKED_PAYLOAD)
        group = group.only(group.rows["little_payload"])
    if group.causes is None:
        group = group.explained(f"Encoding {code} has no definition here.")
    advice = Code.UNSUPPORTED_ENCODING.advice if code in _UNDEFINED else ""
    group.reject(Code.UNSUPPORTED_ENCODING, advice)


def read_bare(group: Group) -> None:
    """Records without blockette 1000. A proof outranks a description that has none."""
    _compare_length(group)
    group, described = _described(group)
    if described and _has_checks(group, described.decoder):
        group = group.after(described._replace(tolerance=Verdict.PROVEN))
    group = _by_proof(group, contradicts=described is not None)
    if described:
        group = _as_described(group, described)
    if group.assumed:
        group = _as_assumed(group, group.assumed)
    group.reject(Code.UNKNOWN_FORMAT, _ADVICE)


def read_contradicted(group: Group) -> None:
    """Records that hold more than their header counts, and that the scanner found not Steim.

    miniSEED 3 cannot hold a retired encoding as it is, so only quarantine keeps such a one whole.
    """
    rows = copy_rows(group.rows)
    rows["notes"] |= Note.WRONG_ENCODING.value
    taken = _take_usnsn(
        replace(group, rows=rows), (Code.WRONG_ENCODING, Code.WRONG_ENCODING.meaning)
    )
    is_retired = noted(group.rows, Note.NEEDS_DECODER)
    group.work.keep(copy_rows(group.rows, ~taken & ~is_retired))
    group.only(~taken & is_retired).explained(_WIDER).reject(Code.UNDECODABLE_PAYLOAD)


def _described(group: Group) -> tuple[Group, Reading | None]:
    """The format that the control headers give, or else the group with the reason for none."""
    if group.format is None or (description := group.format.description) is None:
        return group, None
    try:
        decoder = compile_description(description.family, description.keys)
    except FormatError as error:
        cause = f"Its blockette 30, {_short(description.name)!r}, cannot be used: {error}."
        return group.explained(cause), None
    return _named(group, decoder)


def _named(group: Group, decoder: Decoder) -> tuple[Group, Reading | None]:
    members = group.format.subchannels if group.format else ()
    names = [codes._replace(network=group.network).source_id for _, codes in members]
    if decoder.channels > 1 and not decoder.channels == len(names) == len(set(names)):
        cause = (
            f"The format has {decoder.channels} subchannels, but blockettes 52 name "
            f"{len(set(names))} for it."
        )
        return group.explained(cause), None
    return group, Reading(decoder, subchannels=names)


def _has_checks(group: Group, decoder: Decoder) -> bool:
    description = group.format.description if group.format else None
    compressed = description is not None and description.family == _COMPRESSION_FAMILY
    return compressed or decoder.kernel_encoding in STEIM


def _by_proof(group: Group, *, contradicts: bool) -> Group:
    def warning(decoder: Decoder) -> tuple[Code, str]:
        message = f"Without blockette 1000, the record's own checks prove it to be {decoder.name}."
        return Code.CONTRADICTED_HEADERS if contradicts else Code.ENCODING_PROVEN, message

    # USNSN goes first because a glance rules it out, where Steim has to be decoded.
    group = group.only(~_take_usnsn(group, warning(USNSN_DECODER)))
    proven = prove_steim(group.work.buffer, group.rows)
    for encoding in STEIM:
        decoder = named_decoder(encoding.name)
        group.only(proven == encoding).attempt(Reading(decoder, Verdict.PROVEN), warning(decoder))
    return group.only(proven == 0)


def _take_usnsn(group: Group, warning: tuple[Code, str]) -> Mask:
    """Keep the rows that prove to be USNSN, and return which they are."""
    places = (group.rows[name] for name in ("payload_offset", "payload_length", "sample_count"))
    taken = has_usnsn_count(group.work.buffer, *places)
    taken[taken] = group.only(taken).attempt(Reading(USNSN_DECODER, Verdict.PROVEN), warning).taken
    return taken


def _as_described(group: Group, reading: Reading) -> Group:
    """A description lays down its byte order, but little-endian stations often leave it unsaid."""
    stated = group.format is not None and group.format.word_order_16 == "01"
    doubtful = group.rows["little_header"] | stated
    swapped = _swapped(group.format) if doubtful.any() else None
    if swapped is None:
        return group.after(reading)
    big, little = (decode(group.work.buffer, group.rows, d) for d in (reading.decoder, swapped))
    chosen = ~is_far_smoother(big, little) if stated else is_far_smoother(little, big) & doubtful
    message = "The description gives no byte order, and the samples are taken as little-endian."
    warning = (Code.CONTRADICTED_HEADERS, message)
    left = [
        group.only(chosen).after(reading._replace(decoder=swapped), warning),
        group.only(~chosen).after(reading),
    ]
    rows = join_rows([part.rows for part in left])
    causes = np.concatenate([part.causes for part in left])
    order = np.argsort(rows["origin"])
    return replace(group, rows=copy_rows(rows, order), causes=causes[order])


def _swapped(channel: ChannelFormat | None) -> Decoder | None:
    """The described format with its words reversed, if its keys leave their order unsaid."""
    if channel is None or channel.description is None:
        return None
    _, family, keys = channel.description
    text = "~".join(keys)
    if family not in _FIXED_FAMILIES or _WORD_IN_GIVEN_ORDER.search(text):
        return None
    swapped = Description(family, text).little_endian()
    return None if swapped.text == text else compile_description(family, swapped.keys)


def _as_assumed(group: Group, name: str) -> Group:
    decoder = named_decoder(name)
    group, reading = _named(group, decoder)
    if reading is None:
        return group
    warning = (Code.ENCODING_ASSUMED, f"Read as {_short(decoder.name)}, by --assume-encoding.")
    return group.after(reading._replace(tolerance=Verdict.CHECK_FAILED), warning)


def _compare_length(group: Group) -> None:
    if group.format and (length := group.format.record_length):
        message = f"Blockette 52 gives records of {length} bytes, but their spacing is followed."
        other = group.only(group.rows["length"] != length)
        group.work.warn(other.rows, Code.CONTRADICTED_HEADERS, message)


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[:_LONGEST_NAME] + "..."
