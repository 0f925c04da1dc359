"""Turn arguments into numbers and arrays, or raise a DataError that names them.

Names and clocks on pandas objects and dicts are honoured or refused, never ignored.
"""

from .channels import held, numbers, real, schedule, signal, timetable, weight_matrix
from .clocks import Clock, read_times, require_in_step, shared_clock, unbroken_clock
from .labels import column_names, in_time, is_stamp, unnamed
from .memory import require_room
from .sampling import GAP, sample_strides, usual_step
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
