"""Findings about the input, and the catalogue of their codes."""

from dataclasses import dataclass
from enum import Enum, StrEnum


class Severity(StrEnum):
    """An error means that input was left out, and makes the exit status 1. A warning does not."""

    WARNING = "warning"
    ERROR = "error"


WARNING, ERROR = Severity.WARNING, Severity.ERROR


def _error(meaning: str, advice: str) -> tuple[Severity, str, str]:
    return ERROR, meaning, advice


def _warning(meaning: str, advice: str) -> tuple[Severity, str, str]:
    return WARNING, meaning, advice


class Code(Enum):
    """Every kind of finding: its severity, what it means, and what to do about it.

    The `code` column holds the name in lower case. The manual and the report follow this list.
    """

    # Sources

    UNREADABLE_SOURCE = _error(
        "The source could not be read.",
        "Mend the cause and run the same command again.",
    )
    SOURCE_CHANGED = _error(
        "The source changed while it was being read.",
        "Run the same command again, or use --watch for files that grow.",
    )
    UNUSABLE_LINE = _error(
        "A line of --changed is malformed, or names no file of SOURCE.",
        "Mend the line and give it again. The other lines were done.",
    )
    ANNOUNCED_AND_ABSENT = _warning(
        "A line of --changed names a file that is not there, and that the archive never had.",
        "Nothing, if it was a temporary file. Otherwise check the line.",
    )
    UNMATCHED_PATTERN = _warning(
        "A pattern of --select matches none of the data, or one of --drop-metadata no file.",
        "Check its spelling. `seedbeam inspect FILE` shows a file's channels.",
    )
    DAMAGED_COMPRESSION = _error(
        "The compressed stream is damaged or cut short.",
        "Look for a sound copy; what came before the damage was converted.",
    )
    DAMAGED_CONTAINER = _error(
        "A part of a tar or zip file is damaged, cut off, encrypted or past a limit.",
        "Look for a sound copy, or unpack it yourself; the other members were converted.",
    )
    LINK_IN_CONTAINER = _warning(
        "A tar or zip file holds a link or a device, which has no content and is left out.",
        "Nothing, unless it leads to a file that was not shipped.",
    )
    UNREAD_FORMAT = _warning(
        "The file is of a format that may hold seismic data, but that seedbeam does not read.",
        "Keep it, and convert or unpack it with another program.",
    )

    UNVERSIONED_SOURCE = _warning(
        "The store gives no time or checksum of the source, so only a change of size is noticed.",
        "Run with --full when such a source may have changed.",
    )

    # Stores

    JOBS_NOT_KEPT_APART = _warning(
        "DEST has neither locks nor conditional writes that hold between hosts.",
        "Run one job at a time there. On a cluster, wait until all its workers have ended.",
    )
    NOT_TIDIED = _warning(
        "What a job had left behind in DEST could not be removed. It takes room, and does no harm.",
        "Give the permission that the message names, or let a lifecycle rule remove it.",
    )

    # Data records

    UNRECOGNISED_BYTES = _error(
        "These bytes are not a record, a control header or blank filler.",
        "Look at the bytes in quarantine; the records around them were converted.",
    )
    TRUNCATED_RECORD = _error(
        "The record is shorter than its declared length.",
        "Look for a sound copy of the file; the bytes are in quarantine.",
    )
    WRONG_CRC = _error(
        "The miniSEED 3 record does not match its CRC.",
        "Look for a sound copy of the file; the bytes are in quarantine.",
    )
    TIME_OUT_OF_RANGE = _error(
        "The record's start is not a time in the years 1700 to 2260.",
        "Correct the time in the source.",
    )
    RECORD_TOO_LONG = _error(
        "The miniSEED 3 record claims more than 16 MiB.",
        "Look for a sound copy of the file, or write it again in shorter records.",
    )
    BAD_DATA_OFFSET = _error(
        "The record has samples, but its data offset points at none.",
        "Look for a sound copy of the file; the bytes are in quarantine.",
    )
    SHORT_PAYLOAD = _error(
        "The payload holds fewer samples than the header counts.",
        "Look for a sound copy of the file; the bytes are in quarantine.",
    )
    INVALID_STEIM = _error(
        "A Steim word has a code that the encoding does not define.",
        "Look for a sound copy of the file; the bytes are in quarantine.",
    )
    UNTRUSTWORTHY_RECORD = _error(
        "The blockette chain is broken and the payload fails its own check.",
        "Look for a sound copy of the file; the bytes are in quarantine.",
    )
    HEADERS_TOO_LONG = _error(
        "The blockettes do not fit in 64 KiB of extra headers.",
        "Keep the quarantined record, or write it again in smaller parts.",
    )
    UNSUPPORTED_ENCODING = _error(
        "The record's encoding is not known.",
        "Give its description with --metadata, or as --assume-encoding ddl:FAMILY:KEY~KEY~...",
    )
    LAST_SAMPLE_MISMATCH = _warning(
        "The last Steim sample differs from the stored one; the payload is kept untouched.",
        "Look at the samples: the source may be damaged, or its writer careless.",
    )
    BROKEN_BLOCKETTE_CHAIN = _warning(
        "A next-blockette offset leaves the record, loops, or leads past 255 blockettes.",
        "Nothing, unless blockettes after the break matter: they cannot be found.",
    )
    WRONG_BLOCKETTE_COUNT = _warning(
        "The header counts other blockettes than its chain holds.",
        "Nothing: the chain was followed.",
    )
    WRONG_RECORD_LENGTH = _warning(
        "Another record begins before the declared end of this one.",
        "Nothing: its samples were whole, and both were converted.",
    )
    INVALID_WORD_ORDER = _warning(
        "The word order is neither 0 nor 1, so the payload's own evidence decided it.",
        "Look at the samples if they are not Steim, which proves its order.",
    )
    WRONG_WORD_ORDER = _warning(
        "The Steim frames prove to be in the other byte order than declared.",
        "Nothing: the record was converted.",
    )
    TEXT_WITH_RATE = _warning(
        "A text record has a sample rate; it is indexed with rate 0.",
        "Nothing: the record was converted.",
    )
    WRONG_ENCODING = _warning(
        "The header contradicts itself, and the payload proves to be in another encoding.",
        "Nothing: the record was converted in the encoding that its own checks prove.",
    )
    PAYLOAD_KEPT_WHOLE = _warning(
        "The header contradicts itself and no encoding proves itself, so no byte is trimmed.",
        "Look at the payload: it may hold samples that the header does not count.",
    )
    IMPLAUSIBLE_WORD_ORDER = _warning(
        "The integers make sense only in the other byte order. They are read as declared.",
        "Look at the samples, and correct the word order in the source if they are wrong.",
    )
    IMPLAUSIBLE_RATE = _warning(
        "Blockette 100's rate is far from the nominal one, which is used.",
        "Compare both with the metadata. The blockette is kept in the extra headers.",
    )
    INVALID_RATE = _warning(
        "The actual sample rate is not a usable number; the nominal one, if any, stands.",
        "Compare the rate with the metadata.",
    )
    TIME_CARRIED = _warning(
        "A field of the start time is too large, and was carried into the next.",
        "Check the time against the neighbouring records.",
    )
    PAYLOAD_WITHOUT_SAMPLES = _warning(
        "The header counts no samples, so the bytes at its data offset are kept as opaque.",
        "Look at the payload if a gap begins here.",
    )
    UNUSUAL_CODES = _warning(
        "A code holds characters that SEED does not allow.",
        "Nothing: the header's own bytes are kept under SEED.Codes.",
    )
    DASHES_FOR_LOCATION = _warning(
        "The location is written as dashes, which stand for a blank one.",
        "Nothing: the original is kept under SEED.Codes or SEED.SourceID.",
    )
    IMPLAUSIBLE_SINE_PERIOD = _warning(
        "Blockette 310's period is implausible as a float; it may be an integer.",
        "Read it from the blockette, which is kept under SEED.Blockettes.",
    )
    INVALID_EXTRA_HEADERS = _warning(
        "The extra headers are not a JSON object, or nest more than 64 deep.",
        "Nothing is lost: they are carried as they are. Other readers may refuse them.",
    )
    ZERO_FILL = _warning(
        "Zero bytes stand where a record would, and were taken as filler.",
        "Look for a sound copy if there is a gap here: failed disks leave zeros too.",
    )

    # Payloads and their descriptions

    UNKNOWN_FORMAT = _error(
        "The record has no blockette 1000, and neither headers nor its own checks give its format.",
        "Give a dataless volume with --metadata, or the encoding with --assume-encoding.",
    )
    UNDECODABLE_PAYLOAD = _error(
        "The payload does not decode in its format, fails its check, or has no exact encoding.",
        "Check the format named in the message, or look for a sound copy of the file.",
    )
    DAMAGED_DA_RECORD = _error(
        "These bytes, among DA records, are not a whole one.",
        "Look at the bytes in quarantine, or try another --da-dialect.",
    )
    AMBIGUOUS_NETWORK = _error(
        "The record names no network. Several have its channel, and one of them multiplexes it.",
        "Give the code with --network.",
    )
    ENCODING_PROVEN = _warning(
        "The record has no blockette 1000. It was read in the encoding that its own checks prove.",
        "Nothing: the record was converted.",
    )
    ENCODING_ASSUMED = _warning(
        "The record was read as --assume-encoding says.",
        "Look at the samples: most encodings have no check of their own.",
    )
    CONTRADICTED_HEADERS = _warning(
        "The record is not written as its control headers say. Its own evidence was followed.",
        "Look at the samples, and correct the metadata.",
    )
    UNCHECKED_PAYLOAD = _warning(
        "No description of Steim-3 is at hand, so the payload is carried as it is, unchecked.",
        "Give a dataless volume that describes it with --metadata.",
    )
    STATUS_AMONG_SAMPLES = _warning(
        "Status codes stand among the samples. One that replaces a sample leaves a gap.",
        "Read them under SEED.Status in the extra headers.",
    )
    INVALID_DATA = _warning(
        "A DA record marks these samples as not seismic: a calibration or a faulty instrument.",
        "Leave out the records that have SEED.Invalid in their extra headers.",
    )
    NETWORK_SUPPLIED = _warning(
        "The record names no network, and takes the one in the metadata or in --network.",
        "Nothing, if the code in the message is right.",
    )
    RECORD_WITHOUT_NETWORK = _warning(
        "The record names no network, as is usual before SEED 2.3. The code is left empty.",
        "Give the code with --network.",
    )

    # Control headers

    MALFORMED_CONTROL_HEADER = _warning(
        "A control blockette or record cannot be read. What depends on it is left out of the "
        "metadata; its bytes are kept.",
        "Give corrected metadata with --metadata.",
    )
    UNKNOWN_CONTROL_BLOCKETTE = _warning(
        "A control blockette is of a type that SEED 2.4 does not define. It is kept, unread.",
        "See its content with `seedbeam inspect`.",
    )
    WRONG_VOLUME_RECORD_LENGTH = _warning(
        "A volume declares another record length than its records have. Their spacing is used.",
        "Nothing needs doing.",
    )
    UNREADABLE_CHANNEL = _warning(
        "A channel's control headers are broken, so it has no epoch or no response.",
        "Give corrected metadata with --metadata.",
    )
    STATION_WITHOUT_NETWORK = _warning(
        "A station header names no network, as is usual before SEED 2.3. The code is left empty.",
        "Give the code with --network.",
    )
    CONFLICTING_EPOCHS = _warning(
        "Two epochs of one channel overlap and disagree.",
        "Correct the dates, or give the right epochs with --metadata.",
    )
    BACKWARD_EPOCH = _warning(
        "A channel epoch ends before it starts, and so covers no data.",
        "Correct the dates, or give the right epochs with --metadata.",
    )
    EMPTY_EPOCH = _warning(
        "A channel epoch ends as it starts, and so covers no data.",
        "Nothing, unless it was meant to: then correct its dates.",
    )
    UNDEFINED_LOOKUP_CODE = _warning(
        "A blockette refers to a dictionary entry that its volume does not define.",
        "Give corrected metadata with --metadata.",
    )

    # Channel epochs and responses

    UNREADABLE_METADATA = _warning(
        "A metadata file, or a part of one, could not be read. The rest is used.",
        "Correct the file at the place named.",
    )
    NO_USABLE_RESPONSE = _warning(
        "A channel epoch has no response that can be evaluated.",
        "Give complete metadata for it with --metadata.",
    )
    INCOMPLETE_RESPONSE = _warning(
        "A response lacks a gain, a rate or its stages, and what is missing was inferred.",
        "Confirm the value in the message, and add it to the metadata.",
    )
    BROKEN_UNIT_CHAIN = _warning(
        "A stage does not take the unit that the one before it gives, or none gives counts.",
        "Look for a missing stage or a wrong unit. Stage 1's input unit is the one used.",
    )
    BROKEN_DECIMATION_CHAIN = _warning(
        "A stage does not give the sample rate that the next stage, or the channel, has.",
        "Look for a missing stage or a wrong factor. Each filter is evaluated at its own rate.",
    )
    SENSITIVITY_MISMATCH = _warning(
        "The stage gains differ from the overall sensitivity by more than 5%.",
        "Find out which is right. The evaluated response follows the stages.",
    )
    CURVE_MISMATCH = _warning(
        "The evaluated response differs from the overall sensitivity, or from the stages' gains.",
        "Find out which is right: look for an unscaled filter, or a factor that is counted twice.",
    )
    POLYNOMIAL_MISMATCH = _warning(
        "A polynomial does not agree with the stages, or with the sensitivity.",
        "Find out which is right, and correct the metadata.",
    )
    FIR_TYPED_ANALOGUE = _warning(
        "A stage has the taps of a FIR filter but is typed analogue. It is read as digital.",
        "Correct the stage's type in the metadata.",
    )
    WRONG_NORMALIZATION = _warning(
        "A normalisation factor is more than 5% off, or its sign cannot be honoured.",
        "Correct A0, its frequency, or the choice between radians and hertz.",
    )
    UNSTABLE_POLE = _warning(
        "A pole describes a filter that would never settle.",
        "Look for a lost minus sign. The phase of the response is not to be trusted.",
    )
    NO_EPOCH = _warning(
        "The metadata have no epoch for a channel at the time of these data.",
        "Run the same command again with --metadata that cover them.",
    )
    RATE_MISMATCH = _warning(
        "The data have another sample rate than their channel epoch.",
        "Find out which is right. The response is joined, but its filters may not be these data's.",
    )
    UNSPLIT_EXTENT = _warning(
        "An extent crosses an epoch's boundary, but could not be read again to be split there.",
        "Mend the cause and run the same command again; until then it has no response.",
    )

    # Tidying

    ENCODING_NOT_USED = _warning(
        "The encoding that was asked for would change a value, so an exact one is written.",
        "Nothing: no sample changed.",
    )
    RECORD_NOT_SPLIT = _warning(
        "A record is longer than --record-length, and its headers or its payload forbid a split.",
        "Nothing, unless a reader needs that limit: then choose a greater length.",
    )
    HEADERS_NOT_PATCHED = _warning(
        "A record's extra headers are not a JSON object, so they are left as they are.",
        "Look at them with `seedbeam inspect`.",
    )
    DUPLICATE_RECORDS = _warning(
        "Records repeat others exactly, and are written once.",
        "Nothing: they stay for as long as any source of theirs does.",
    )
    OVERLAPPING_RECORDS = _warning(
        "Records overlap others in time and differ from them. Both are kept.",
        "Find out which is right, remove the other source, and run again with --prune.",
    )
    DAMAGED_DAY_FILE = _error(
        "A day file was damaged or missing, so some of this source's records may be lost.",
        "Migrate the source again, or fetch the day file and its ledger from a backup and run "
        "`seedbeam verify --repair`. If there is neither, add --accept-loss to that.",
    )

    # Writing miniSEED 2

    CODES_DO_NOT_FIT = _error(
        "A channel's codes do not fit miniSEED 2, so its records are left out.",
        "Give it shorter codes with --rename.",
    )
    RECORD_DOES_NOT_FIT = _error(
        "miniSEED 2 has no way to hold a record's rate, blockettes or payload, so it is left out.",
        "Read it as miniSEED 3.",
    )
    TIME_ROUNDED = _warning(
        "A start time has nanoseconds, and is rounded to the nearest microsecond.",
        "Read it as miniSEED 3 if half a microsecond matters.",
    )
    RATE_ROUNDED = _warning(
        "A sample rate is written as the nearest one that miniSEED 2 can hold.",
        "Nothing, as a rule: each record has its own start, so the error does not add up.",
    )
    HEADERS_NOT_HELD = _warning(
        "miniSEED 2 has no place for some of a record's headers, or not for their values.",
        "Read it as miniSEED 3 if they matter. No sample changed.",
    )
    TIMING_QUALITY_SUPPLIED = _warning(
        "A start needs the microseconds of blockette 1001, so a timing quality of 0 is written.",
        "Do not take that 0 for a bad clock: the archive does not know the quality.",
    )

    # Changed sources

    SOURCE_LACKS_DATA = _error(
        "The source no longer has all the channels and times that it had. The archive keeps them.",
        "Put the source back as it was. If it is right now, --prune moves the old data to history.",
    )
    SOURCE_REPLACED = _warning(
        "The source has other content. That is now in the index, and the old is in history.",
        "Nothing, if it was meant. Else `seedbeam history --recover` brings the old data back.",
    )
    NOTHING_NEW = _warning(
        "The file has only samples of the certified one that had its name, and is not added.",
        "Nothing. The archive has all its samples.",
    )
    SET_ASIDE = _warning(
        "A file that was damaged, or that the index did not name, was moved to history.",
        "Nothing. `seedbeam history` lists it.",
    )
    DOUBLED_DATA = _warning(
        "The archive now holds some times of a channel twice.",
        "Remove the source that is not wanted and run with --prune, or mend --rename.",
    )

    # Reprocessing

    NO_RESPONSE = _error(
        "The metadata have no epoch for these data, so no ground motion is written for them.",
        "Run the same command again with --metadata that cover them, or --select other channels.",
    )
    UNUSABLE_RESPONSE = _error(
        "The response is broken, disputed, of another rate, or cannot give this output.",
        "Run the same command again with --metadata that correct it, or --select other channels.",
    )
    DISPUTED_GAIN = _error(
        "A channel's stages and its stage 0 differ more than twofold in gain, so it is left out.",
        "Correct the metadata, or say which is right with --trust stages or --trust sensitivity.",
    )
    RATE_CHANGE = _warning(
        "The sample rate changes by over 0.2% where there is no gap, so a run ends there.",
        "Distrust the samples beside the change, as beside a gap.",
    )
    IMPOSSIBLE_RATE = _error(
        "A channel cannot be brought to the rate of --resample, so it is left out.",
        "Reprocess that channel into another DEST, with another rate.",
    )
    IMPOSSIBLE_BAND = _error(
        "All of the pre-filter lies above a channel's Nyquist frequency, so it is left out.",
        "Reprocess that channel into another DEST, with a lower band.",
    )
    SAMPLES_NOT_FINITE = _error(
        "Samples are NaN or infinite. They are left out, and treated as a gap.",
        "Nothing, if they mark missing data; the samples around them were corrected.",
    )
    OFF_GRID = _warning(
        "Samples have no time on the grid of --resample, and give no output.",
        "Nothing, unless they matter: they are a leap second's, or a run shorter than a period.",
    )
    GAPS_FILLED = _warning(
        "Short gaps were interpolated, as --fill-gaps asks. The count is of the samples made up.",
        "Nothing. The records that hold them say so in their extra headers.",
    )
    BAND_PAST_NYQUIST = _warning(
        "The pre-filter is still open at a channel's Nyquist frequency.",
        "Lower f3 and f4: noise is amplified where the digitiser's own filter cuts off.",
    )
    FILTER_CUT_SHORT = _warning(
        "The filter rings for longer than a kernel may be, so its corners are blunter than asked.",
        "Widen the ramps of --pre-filter, or keep it within the instrument's passband.",
    )
    OVERLAP_LEFT_OUT = _warning(
        "Other data cover the same times, and only those are written as ground motion.",
        "Nothing, if they are copies. Else remove the wrong source, and run again with --prune.",
    )
    NEIGHBOUR_UNREAD = _warning(
        "The file in which a run goes on could not be read, so the run is tapered there.",
        "Mend the cause and run the same command again; if the file has gone, add --prune.",
    )

    # Verification

    MISSING_OBJECT = _error(
        "A file that belongs to the archive is not there.",
        "Run `seedbeam verify --repair`, or fetch it from a backup.",
    )
    CHANGED_OBJECT = _error(
        "A file is not as it was written.",
        "Run `seedbeam verify --repair`, or fetch it from a backup.",
    )
    UNINDEXED_OBJECT = _error(
        "The index does not name this file.",
        "Run `seedbeam verify --repair`, or move the file out of the archive.",
    )
    UNREADABLE_OBJECT = _error(
        "A file of the archive could not be read.",
        "Mend the cause and verify again.",
    )
    DAMAGED_INDEX = _error(
        "A file of the index is missing, or is not as it was written.",
        "Run `seedbeam verify --repair`, or fetch it from a backup.",
    )
    INDEX_MISMATCH = _error(
        "The index and the data disagree.",
        "Run `seedbeam verify --repair`.",
    )
    UNFINISHED_SOURCE = _error(
        "The source was not migrated to its end, so the archive cannot stand in for it.",
        "Keep the source, and run the migration again.",
    )
    DIFFERS_FROM_SOURCE = _error(
        "Samples or times in the archive are not those of the source.",
        "Keep the source, and run `seedbeam verify --sources --repair`.",
    )
    SOURCE_NOT_COMPARED = _error(
        "The source has gone, has changed, or cannot be read as it was when it was migrated.",
        "Put it back, give the options that it was read with, or migrate it again.",
    )
    NOT_REPAIRED = _error(
        "The damage was left as it is, because migrating again could lose what is still there.",
        "Put the source back as it was, or fetch the damaged file from a backup. If there is "
        "neither, `seedbeam verify --repair --accept-loss` keeps what is sound.",
    )
    NOT_RECOVERED = _warning(
        "The index was rebuilt, but something that it recorded cannot be told from the data.",
        "Fetch `index/` and `seedbeam.json` from a backup, or migrate the sources again.",
    )
    LOSS_ACCEPTED = _warning(
        "Damage that nothing could mend was accepted. The index now describes what is sound.",
        "Nothing. What was left of the damaged files is in history.",
    )
    NOT_CERTIFIED = _error(
        "The archive cannot stand in for this file.",
        "Keep the file.",
    )
    LEFT_OUT = _warning(
        "A selection left samples of the source out of the archive.",
        "Keep the source, if they matter.",
    )
    NOT_RESTORED = _error(
        "The source could not be rebuilt.",
        "Keep the original if it is still there, and run `seedbeam verify`.",
    )
    TARGET_DIFFERS = _error(
        "Another file is where one would be restored or exported, and was left as it is.",
        "Choose another TARGET, or give --overwrite.",
    )
    NOT_KEPT = _warning(
        "The file has no format that seedbeam reads, so the archive holds nothing of it.",
        "Keep it yourself if it matters.",
    )
    NOT_EXPORTED = _error(
        "A file of an export was not written, as what it needs is damaged, missing or in the way.",
        "Run `seedbeam verify`; or, if a job wrote to the archive meanwhile, export again.",
    )
    ARCHIVE_CHANGED = _error(
        "A job changed the selected data while they were exported, so files may be out of date.",
        "Export again, with --overwrite, or with an --end before the data that are arriving.",
    )
    NOTHING_TO_EXPORT = _warning(
        "A pattern, a window or a rule of an export matches no data.",
        "Check its codes and times. `seedbeam query DEST --extent` shows what the archive holds.",
    )
    PARTLY_CONVERTED = _warning(
        "Some bytes of the source are in quarantine, and not among the data.",
        "See its rows of `problems` before you delete it.",
    )

    def __init__(self, severity: Severity, meaning: str, advice: str) -> None:
        self.severity = severity
        self.meaning = meaning
        self.advice = advice

    def __str__(self) -> str:
        return self.name.lower()


@dataclass(frozen=True, slots=True)
class Problem:
    """One finding, or `count` of the same kind. Offsets are bytes of the (decompressed) source."""

    code: Code
    message: str
    byte_offset: int | None = None
    byte_length: int | None = None
    count: int = 1
    source_id: str | None = None

    @property
    def quarantines(self) -> bool:
        """Whether this is an error about certain bytes, which are then set aside."""
        return self.code.severity is ERROR and self.byte_length is not None
