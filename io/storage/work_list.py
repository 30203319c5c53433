"""Hand work items to a cluster through storage, since a runner's graph cannot hold many."""

import hashlib
import pickle
import re
import uuid
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import StorageError
from .errors import cannot
from .locations import Location, join
from .reading import read_bytes
from .writing import ObjectWriter

#: A URL with a password, or one on the web, whose query may be a signature. It looks back from
#: `://`, since a pattern that begins with plain text is searched for ten times faster.
_SECRET = re.compile(rb"://([^/\s]*@|(?<=[^=]http://)|(?<=[^=]https://))")
_SMALL_BYTES = 1024


@dataclass(frozen=True)
class StoredItem:
    """Where a work item lies. Its digest keeps whoever can write there from running code."""

    url: Location
    start: int
    stop: int
    sha256: bytes

    def load(self) -> object:
        """The item itself."""
        content = read_bytes(self.url, self.start, self.stop)
        if hashlib.sha256(content).digest() != self.sha256:
            raise StorageError(cannot("use", self.url, "it is not the work list that was written"))
        return pickle.loads(content)


def store_work(items: Sequence[object], folder: Location) -> list[object]:
    """A `StoredItem` in the place of each item, but for small ones and those that hold a secret."""
    if not items:
        return []
    references: list[object] = []
    with ObjectWriter(join(folder, f"{uuid.uuid4().hex}.work"), folder) as file:
        for item in items:
            content, start = pickle.dumps(item), file.size
            if len(content) <= _SMALL_BYTES or _SECRET.search(content):
                references.append(item)
            else:
                file.write(content)
                digest = hashlib.sha256(content).digest()
                references.append(StoredItem(file.url, start, file.size, digest))
    return references
