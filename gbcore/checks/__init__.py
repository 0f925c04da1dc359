"""Turn arguments into numbers and arrays, or raise a DataError that names them.

Names and clocks on pandas objects and dicts are honoured or refused, never ignored.
"""

from .channels import numbers, real, schedule, signal, weight_matrix
from .clocks import Clock, shared_clock, unbroken_clock
from .labels import column_names, in_time, unnamed
from .leads import LEAD_NAME, by_lead, lead_places, read_leads
from .memory import require_room
from .spreadsheets import write_csv
from .values import (
    Array,
    Index,
    choice,
    covariance,
    finite,
    flag,
    generator,
    integer,
    matrix,
    names,
    number,
    shown,
)

__all__ = [
    "Array",
    "Clock",
    "Index",
    "LEAD_NAME",
    "by_lead",
    "choice",
    "column_names",
    "covariance",
    "finite",
    "flag",
    "generator",
    "in_time",
    "integer",
    "lead_places",
    "matrix",
    "names",
    "number",
    "numbers",
    "read_leads",
    "real",
    "require_room",
    "schedule",
    "shared_clock",
    "shown",
    "signal",
    "unbroken_clock",
    "unnamed",
    "weight_matrix",
    "write_csv",
]
