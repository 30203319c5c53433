"""Sources that change, and an archive that must not lose what they held."""

import itertools
import os
import shutil

from seedbeam.pipeline import Audit, Runner, Settings, certify, verify
from seedbeam.pipeline.jobs.history import list_history

from .archives import contents, migrate, rows, write_files
from .judge import judge
from .records import crc32c, series

LAYOUTS = {
    "default": Settings(),
    "reversible": Settings(reversible=True),
    "sds": Settings(layout="sds", record_length=1024),
}


def recording(count=4, *, first=0, seed=1, **options):
    """Records of 50 samples."""
    return b"".join(series(count, first=first, seed=seed, **options))


def values(*files):
    """The samples of some files of records, sorted."""
    return sorted(sample for data in files for each in judge(data) for sample in each.samples)


def with_crc_of(content, other, at):
    """The content with 4 bytes changed, so that it has the CRC-32C of another of its size."""

    def crc_with(bits):
        return crc32c(content[:at] + bits.to_bytes(4, "big") + content[at + 4 :])

    # A CRC is linear, so this is a system of 32 equations over bits.
    basis, base = [], crc_with(0)
    for effect, bits in ((crc_with(1 << n) ^ base, 1 << n) for n in range(32)):
        for known, known_bits in basis:
            if effect ^ known < effect:
                effect, bits = effect ^ known, bits ^ known_bits
        basis.append((effect, bits))
    wanted, solution = crc32c(other) ^ base, 0
    for known, known_bits in basis:
        if wanted ^ known < wanted:
            wanted, solution = wanted ^ known, solution ^ known_bits
    forged = content[:at] + solution.to_bytes(4, "big") + content[at + 4 :]
    assert (crc32c(forged), len(forged)) == (crc32c(other), len(other))
    return forged


class Centre:
    """A folder of sources, and its archive."""

    def __init__(self, folder, settings=LAYOUTS["reversible"]):
        self.source, self.dest, self.settings = folder / "in", folder / "out", settings
        self.audit = Audit(dest=str(self.dest), runner=Runner(workers=1))
        self._clock = itertools.count(10**9)

    def put(self, **files):
        """Write sources, each with a new time. None deletes one."""
        for name, content in files.items():
            if content is None:
                (self.source / name).unlink()
            else:
                write_files(self.source, {name: content})
                os.utime(self.source / name, (0, next(self._clock)))
        return self

    def run(self, **options):
        return migrate(self.source, self.dest, settings=self.settings, **options)

    def codes(self, **options):
        """The codes of a run's findings, but for those that day files give for overlaps."""
        found = {each.code for each in self.run(**options).findings}
        return found - {"duplicate_records", "overlapping_records"}

    def certify(self, **options):
        """The names that are certified, and the reason for each of the others."""
        options.setdefault("samples_only", not self.settings.reversible)
        verdict = certify(self.source, self.audit, **options)
        refused = (each for each in verdict.findings if each.severity == "error")
        reasons = {os.path.basename(each.path): each.message for each in refused}
        return [os.path.basename(path) for path in verdict.certified], reasons

    def errors(self, **options):
        found = verify(self.audit, **options).findings
        return sorted({each.code for each in found if each.severity == "error"})

    def lose(self, *patterns):
        for path in [path for pattern in patterns for path in self.dest.glob(pattern)]:
            shutil.rmtree(path) if path.is_dir() else path.unlink()

    def indexed(self):
        """The samples of the files that `extents` names, which must be as many as it says."""
        extents = rows(self.dest, "extents")
        found = values(*((self.dest / path).read_bytes() for path in {r["path"] for r in extents}))
        assert len(found) == sum(row["sample_count"] for row in extents)
        return found

    def withdrawn(self):
        """The samples in history."""
        files = contents(self.dest / "history")
        return values(*(data for path, data in files.items() if path.endswith(".mseed3")))

    def history(self):
        return list_history(self.dest)
