"""Run each fuzz target for some CPU seconds. Its corpus and findings are kept for next time."""

import argparse
import resource
import signal
import subprocess
import sys
from pathlib import Path

from . import native, seeds
from .targets import TARGETS

_OPTIONS = ["-max_len=8192", "-timeout=120", "-rss_limit_mb=2048"]


def main():
    names = ["kernels", *TARGETS]
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(names))
    parser.add_argument("--seconds", type=int, default=300)
    parser.add_argument("--folder", type=Path, default=Path("build/fuzz"))
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - set(names):
        parser.error(f"no target {', '.join(unknown)}; there are {', '.join(names)}")
    chosen = arguments.targets or names
    clean = [_fuzz(name, arguments.folder / name, arguments.seconds) for name in chosen]
    sys.exit(not all(clean))


def _fuzz(name, folder, seconds):
    """Whether the target used up its time and found nothing."""
    corpus, findings, log = folder / "corpus", folder / "findings", folder / "log"
    findings.mkdir(parents=True, exist_ok=True)
    for earlier in list(findings.iterdir()):
        earlier.replace(corpus / earlier.name)
    if name == "kernels":
        command, inputs = [native.build(folder)], seeds.kernels()
    else:
        command, inputs = [sys.executable, "-m", "fuzz.engine", name, findings], TARGETS[name][1]()
    seeds.write(corpus, inputs)

    def limit():
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds + 60))

    with log.open("w") as output:
        command += [corpus, *_OPTIONS, f"-artifact_prefix={findings}/"]
        status = subprocess.run(command, stdout=output, stderr=output, preexec_fn=limit).returncode
    found = len(list(findings.iterdir()))
    ending = "used its time" if status == -signal.SIGXCPU else f"ended with status {status}"
    print(f"{name}: {ending}; {found} findings in {findings}; see {log}", flush=True)
    return status == -signal.SIGXCPU and not found


if __name__ == "__main__":
    main()
