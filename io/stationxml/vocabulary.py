"""StationXML's words for what the model holds, shared by the reader and the writer."""

from ..metadata.model import Symmetry, Transfer

NAMESPACE = "http://www.fdsn.org/xml/station/1"

ROOT_TRANSFERS = {
    Transfer.RADIANS: "LAPLACE (RADIANS/SECOND)",
    Transfer.HERTZ: "LAPLACE (HERTZ)",
    Transfer.DIGITAL: "DIGITAL (Z-TRANSFORM)",
}
COEFFICIENT_TRANSFERS = {
    Transfer.RADIANS: "ANALOG (RADIANS/SECOND)",
    Transfer.HERTZ: "ANALOG (HERTZ)",
    Transfer.DIGITAL: "DIGITAL",
}
SYMMETRIES = {symmetry: symmetry.name for symmetry in Symmetry}

#: By the letter of blockette 52's channel flags.
CHANNEL_TYPES = {
    "T": "TRIGGERED",
    "C": "CONTINUOUS",
    "H": "HEALTH",
    "G": "GEOPHYSICAL",
    "W": "WEATHER",
    "F": "FLAG",
    "S": "SYNTHESIZED",
    "I": "INPUT",
    "E": "EXPERIMENTAL",
    "M": "MAINTENANCE",
    "B": "BEAM",
}

# The model's field for each element, in the schema's order.
EQUIPMENT_FIELDS = {
    "Description": "description",
    "Manufacturer": "manufacturer",
    "Model": "model",
    "SerialNumber": "serial_number",
}
POLYNOMIAL_FIELDS = {
    "FrequencyLowerBound": "lower_frequency",
    "FrequencyUpperBound": "upper_frequency",
    "ApproximationLowerBound": "lower_bound",
    "ApproximationUpperBound": "upper_bound",
    "MaximumError": "maximum_error",
}

#: The subject of the comment in which the writer says why it left a response out.
FAULT_SUBJECT = "Response left out"
