"""An epoch's response in words and numbers, for people and for scripts."""

import math
from collections.abc import Iterator
from typing import Any, assert_never

from ..errors import ResponseError
from ..metadata import model
from ..times import format_time
from .cascade import curved_polynomial
from .summary import amplitude_units, summarise, tabulate
from .units import Output

_ROWS_SHOWN = 12


def describe_response(epoch: model.ChannelEpoch, output: Output) -> dict[str, Any]:
    """What JSON can hold of an epoch's response. Raises ResponseError if it is not usable."""
    summary, response = summarise(epoch), epoch.response or model.Response()
    if summary.fault:
        raise ResponseError(summary.fault)
    series = curved_polynomial(response)
    curve = summary.curve if series and output is Output.NATIVE else tabulate(epoch, output)
    return {
        "source_id": epoch.codes.source_id,
        "start_time": None if epoch.start is None else format_time(epoch.start),
        "end_time": None if epoch.end is None else format_time(epoch.end),
        "sample_rate": _finite(epoch.sample_rate),
        "sensor": epoch.sensor.description or epoch.sensor.model,
        "response_id": summary.response_id,
        "sensitivity": _finite(summary.sensitivity),
        "sensitivity_frequency": _finite(summary.sensitivity_frequency),
        "input_units": summary.input_units,
        "polynomial": list(map(_finite, series.coefficients)) if series else None,
        "stages": [_stage(stage) for stage in response.stages],
        "output": str(output),
        "amplitude_units": amplitude_units(epoch, output),
        "frequency": curve.frequency.tolist(),
        "amplitude": curve.amplitude.tolist(),
        "phase": curve.phase.tolist(),
    }


def description_lines(facts: dict[str, Any]) -> Iterator[str]:
    """The same for a terminal, with a dozen of the frequencies."""
    rate = facts["sample_rate"]
    yield f"Sensor       {facts['sensor'] or 'not named'}"
    yield "Sample rate  " + ("not stated" if rate is None else f"{rate:g} Hz")
    if facts["sensitivity"] is not None:
        yield (
            f"Sensitivity  {facts['sensitivity']:.6g} per {facts['input_units'] or 'input unit'} "
            f"at {facts['sensitivity_frequency'] or 0:g} Hz"
        )
    if facts["polynomial"]:
        yield f"Polynomial   {', '.join(map(str, facts['polynomial']))} (lowest power first)"
    yield f"Response id  {facts['response_id']}"
    yield ""
    yield from map(_stage_line, facts["stages"])
    if count := len(facts["frequency"]):
        yield ""
        yield f"Frequency (Hz)  Phase (degrees)  Amplitude ({facts['amplitude_units']})"
        for index in (row * (count - 1) // (_ROWS_SHOWN - 1) for row in range(_ROWS_SHOWN)):
            frequency, amplitude = facts["frequency"][index], facts["amplitude"][index]
            yield f"{frequency:14.5g}  {math.degrees(facts['phase'][index]):15.2f}  {amplitude:.5e}"


def _stage(stage: model.Stage) -> dict[str, Any]:
    return {
        "number": stage.number,
        "kind": _kind(stage.filter),
        "input_units": stage.input_units.name,
        "output_units": stage.output_units.name,
        "gain": _finite(stage.gain.value) if stage.gain else None,
        "input_sample_rate": _finite(stage.decimation.input_rate) if stage.decimation else None,
        "decimation_factor": stage.decimation.factor if stage.decimation else None,
    }


def _stage_line(stage: dict[str, Any]) -> str:
    units = " -> ".join(filter(None, (stage["input_units"], stage["output_units"])))
    gain = "" if stage["gain"] is None else f"gain {stage['gain']:.6g}"
    rate = stage["input_sample_rate"]
    sampling = f"{rate:g} Hz / {stage['decimation_factor']}" if rate else ""
    return f"Stage {stage['number']:<2} {stage['kind']:24} {units:18} {gain:17} {sampling}".rstrip()


def _kind(kind: model.Filter | None) -> str:
    if weights := model.taps(kind):
        return f"FIR of length {len(weights)}"
    match kind:
        case (
            None
            | model.Fir()
            | model.Coefficients(_, (), ())
            | model.PolesZeros(zeros=(), poles=())
        ):
            return "gain"
        case model.PolesZeros():
            return f"poles {len(kind.poles)}, zeros {len(kind.zeros)} ({kind.transfer})"
        case model.Coefficients():
            return "IIR" if kind.transfer is model.Transfer.DIGITAL else "analogue coefficients"
        case model.ResponseList():
            return f"list of length {len(kind.frequencies)}"
        case model.GenericResponse():
            return "generic response"
        case model.Polynomial():
            return f"polynomial of degree {len(kind.coefficients) - 1}"
        case _:
            assert_never(kind)


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
