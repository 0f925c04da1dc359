"""Turn arguments into numbers and arrays, or raise a DataError that names them.

Names and clocks on pandas objects and dicts are honoured or refused, never ignored. Each kind of
label is read in one place: names by `real`, clocks by `shared_clock`, and schedules by `timetable`.
"""

from .arrays import Array, Index, covariance, finite, matrix
from .channels import held, numbers, real, schedule, signal, timetable, weight_matrix
from .clocks import Clock, in_time, read_times, require_in_step, shared_clock, unbroken_clock
from .labels import by_position, column_names, unnamed
from .memory import require_room
from .sampling import GAP, sample_strides, usual_step
from .spreadsheets import write_csv
from .values import choice, flag, generator, integer, names, number, shown
