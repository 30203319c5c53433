"""One Python target under atheris: `python -m fuzz.engine TARGET FINDINGS [libFuzzer's options]`.

It keeps the first input that fails at each line, and goes on.
"""

import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import atheris


def main():
    program, name, findings, *options = sys.argv
    with atheris.instrument_imports(include=["seedbeam"], enable_loader_override=False):
        from .targets import TARGETS
    warnings.simplefilter("error", RuntimeWarning)  # NumPy's would reach the user's terminal.

    def attempt(data):
        try:
            TARGETS[name][0](data, Path(folder))
        except Exception as error:  # noqa: BLE001  (any is a finding)
            place = traceback.extract_tb(error.__traceback__)[-1]
            finding = Path(findings, f"{type(error).__name__}-{place.name}-{place.lineno}")
            if not finding.exists():
                finding.write_bytes(data)
                traceback.print_exc()

    with tempfile.TemporaryDirectory(dir=Path(findings).parent) as folder:
        atheris.Setup([program, *options], attempt)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
