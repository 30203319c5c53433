"""Make docs/report.png, the README's picture, from generated data: python -m docs.picture.

It needs the `dev` extra, and Chromium on the path.
"""

import io
import re
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.demo import write_demo
from benchmarks.synthetic import CHANNELS, FIRST_DAY, RATE, ground_noise, records
from seedbeam import pipeline as jobs
from seedbeam.io.times import SECOND
from seedbeam.pipeline.job import Job
from tests.support.browser import chromium

#: The minutes that each station recorded. The metadata lack the last station.
_STATIONS = {
    "HILL": ((0, 360),),
    "LAKE": ((0, 95), (130, 250), (253, 360)),
    "MINE": ((0, 200), (185, 360)),
    "QUAY": ((140, 360),),
}


def write_sources(folder: Path) -> None:
    """Four stations, with gaps, an overlap, and one file that is cut short."""
    write_demo(folder)
    (folder / "2024").mkdir()
    samples = ground_noise(360 * 60 * RATE)
    for station, stretches in _STATIONS.items():
        for codes in (f"XX.{station}..{channel}" for channel in CHANNELS):
            tables = [
                records(
                    samples[: (stop - start) * 60 * RATE], FIRST_DAY + start * 60 * SECOND, codes
                )
                for start, stop in stretches
            ]
            data = np.concatenate(tables).tobytes()
            (folder / f"2024/{codes}.061").write_bytes(
                data[:-200] if "LAKE..HHN" in codes else data
            )
    xml = (folder / "stations.xml").read_text()
    (demo,) = re.findall("<Station .*</Station>", xml, re.S)
    stations = "".join(demo.replace("DEMO", station) for station in list(_STATIONS)[:-1])
    (folder / "stations.xml").write_text(xml.replace(demo, stations))


def main() -> None:
    with tempfile.TemporaryDirectory() as name, chromium() as browser:
        write_sources(folder := Path(name))
        metadata = [f"{name}/stations.xml"]
        jobs.migrate(Job(sources=[f"{name}/2024"], dest=f"{name}/archive", metadata=metadata))
        report = folder / "archive/report.html"
        report.write_text(report.read_text("utf-8").replace(name, "/archive"), "utf-8")
        page = browser.new_page(viewport={"width": 1100, "height": 800})
        page.goto(report.as_uri())
        height = page.locator("#responses").bounding_box()["y"]
        clip = {"x": 0, "y": 0, "width": 1100, "height": height}
        picture = Image.open(io.BytesIO(page.screenshot(clip=clip, full_page=True)))
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(
        Path(__file__).with_name("report.png"), optimize=True
    )


if __name__ == "__main__":
    main()
