"""Sum the writer's problems up: warnings by channel, whatever the files, and errors by file.

They travel among the `counts` of an `AuditResult`, which every runner adds up alike.
"""

import json
from collections import Counter
from collections.abc import Iterable

from ..audit.results import AuditResult
from ..problems import ERROR, Code, Problem
from ..text import plural


def count_problems(problems: Iterable[Problem], file: str, counts: Counter[str]) -> None:
    """Add the records that have each problem of a file to some counts."""
    for problem in problems:
        place, message = problem.source_id or file, problem.message
        if problem.code.severity is ERROR:
            place, message = file, f"{place}: {message}"
        counts[json.dumps([problem.code.name, place, message])] += problem.count


def note_problems(result: AuditResult) -> None:
    """Turn what `count_problems` has counted into findings."""
    for key in [key for key in result.counts if not key.isidentifier()]:
        (code, place, message), count = json.loads(key), result.counts.pop(key)
        result.note(Code[code], place, f"{message} ({plural(count, 'record')})")
