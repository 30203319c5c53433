"""StationXML's Response element, read into the model."""

import hashlib
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from lxml import etree

from ..errors import FormatError
from ..metadata import model
from . import vocabulary
from .nodes import Node, error, number, uncertainty

_Number = TypeVar("_Number", float, complex)


class ResponseReader:
    """Reads the responses of one document. Equal stages and responses become one object."""

    def __init__(self) -> None:
        self._stages: dict[bytes, model.Stage] = {}
        self._responses: dict[model.Response, model.Response] = {}

    def read(self, node: Node) -> model.Response:
        """A response, or one that holds only the `fault` that kept it from being read."""
        try:
            response = self._response(node)
        except FormatError as fault:
            return model.Response(fault=str(fault))
        return self._responses.setdefault(response, response)

    def _response(self, node: Node) -> model.Response:
        stages = sorted(map(self._stage, node.elements("Stage")), key=lambda stage: stage.number)
        if len({stage.number for stage in stages}) < len(stages):
            raise error(node.element, "has two stages with the same number")
        sensitivity, series = node.node("InstrumentSensitivity"), node.node("InstrumentPolynomial")
        overall = series or sensitivity or node
        return model.Response(
            tuple(stages),
            _gain(sensitivity),
            _polynomial(series) if series else None,
            read_units(overall.node("InputUnits")),
            read_units(overall.node("OutputUnits")),
        )

    def _stage(self, element: Any) -> model.Stage:
        key = hashlib.sha256(etree.tostring(element, with_tail=False)).digest()
        if key not in self._stages:
            self._stages[key] = _stage(Node(element))
        return self._stages[key]


def read_units(node: Node | None) -> model.Units:
    """A unit's name and description."""
    return model.Units(node.text("Name"), node.text("Description")) if node else model.Units()


def _stage(node: Node) -> model.Stage:
    written = node.attribute("number")
    if not written.isdecimal() or len(written) > 9:
        raise error(node.element, f"has the number {written[:40]!r}")
    gain, decimation = _gain(node.node("StageGain")), _decimation(node.node("Decimation"))
    found = [(child, read) for name, read in _FILTERS.items() for child in node.nodes(name)]
    if len(found) > 1:
        raise error(node.element, "has more than one filter")
    if not found:
        return model.Stage(int(written), gain=gain, decimation=decimation)
    child, read = found[0]
    taken, given = read_units(child.node("InputUnits")), read_units(child.node("OutputUnits"))
    return model.Stage(
        int(written), read(child), taken, given, gain, decimation, child.attribute("name")
    )


def _gain(node: Node | None) -> model.Gain | None:
    if node is None or not node.text("Value"):
        return None
    return model.Gain(node.required("Value"), node.optional("Frequency") or 0.0)


def _decimation(node: Node | None) -> model.Decimation | None:
    if node is None:
        return None
    rate, delay, correction = (
        node.optional(name) or 0.0 for name in ("InputSampleRate", "Delay", "Correction")
    )
    return model.Decimation(
        rate, node.whole("Factor", 1), node.whole("Offset", 0), delay, correction
    )


def _poles_zeros(node: Node) -> model.PolesZeros:
    (zeros, zero_errors), (poles, pole_errors) = _roots(node, "Zero"), _roots(node, "Pole")
    factor = node.required("NormalizationFactor") if node.text("NormalizationFactor") else 1.0
    transfer = node.choice("PzTransferFunctionType", vocabulary.ROOT_TRANSFERS)
    frequency = node.optional("NormalizationFrequency") or 0.0
    return model.PolesZeros(transfer, factor, frequency, zeros, poles, zero_errors, pole_errors)


def _roots(node: Node, name: str) -> tuple[tuple[complex, ...], tuple[complex, ...]]:
    roots, parts = node.nodes(name), ("Real", "Imaginary")
    values = tuple(complex(*map(root.required, parts)) for root in roots)
    errors = (complex(*(uncertainty(root.elements(part)[0]) for part in parts)) for root in roots)
    return values, _unless_zero(errors)


def _coefficients(node: Node) -> model.Coefficients:
    above, below = node.elements("Numerator"), node.elements("Denominator")
    return model.Coefficients(
        node.choice("CfTransferFunctionType", vocabulary.COEFFICIENT_TRANSFERS),
        tuple(map(number, above)),
        tuple(map(number, below)),
        _unless_zero(map(uncertainty, above)),
        _unless_zero(map(uncertainty, below)),
    )


def _fir(node: Node) -> model.Fir:
    symmetry = node.choice("Symmetry", vocabulary.SYMMETRIES)
    return model.Fir(symmetry, tuple(map(number, node.elements("NumeratorCoefficient"))))


def _response_list(node: Node) -> model.ResponseList:
    rows = node.nodes("ResponseListElement")
    return model.ResponseList(
        tuple(row.required("Frequency") for row in rows),
        tuple(row.required("Amplitude") for row in rows),
        tuple(row.required("Phase") for row in rows),
        _unless_zero(uncertainty(row.elements("Amplitude")[0]) for row in rows),
        _unless_zero(uncertainty(row.elements("Phase")[0]) for row in rows),
    )


def _polynomial(node: Node) -> model.Polynomial:
    context = node.elements("Coefficient")
    bounds = {
        field: node.optional(name) or 0.0 for name, field in vocabulary.POLYNOMIAL_FIELDS.items()
    }
    errors = _unless_zero(map(uncertainty, context))
    return model.Polynomial(tuple(map(number, context)), coefficient_errors=errors, **bounds)


def _unless_zero(errors: Iterable[_Number]) -> tuple[_Number, ...]:
    found = tuple(errors)
    return found if any(found) else ()


_FILTERS: dict[str, Callable[[Node], model.Filter]] = {
    "PolesZeros": _poles_zeros,
    "Coefficients": _coefficients,
    "FIR": _fir,
    "ResponseList": _response_list,
    "Polynomial": _polynomial,
}
