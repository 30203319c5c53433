"""Sources rebuilt from residues."""

import pyarrow as pa

from seedbeam.io.residue.steps import rebuild


def rebuild_bytes(residue, records=b""):
    """`rebuild`, all in memory."""
    return b"".join(rebuild(pa.BufferReader(residue).read, pa.BufferReader(records).read))
