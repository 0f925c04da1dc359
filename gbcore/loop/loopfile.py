"""The file in which a loop's state is saved, described in docs/loop.md."""

from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import DataError
from ..estimator.law import Estimator
from ..estimator.windows import Layout
from ..predict import storage
from .correction import LoopLayout
from .observer import ObserverState
from .record import Record

FORMAT = "gbcore.loop"
VERSION = 2

_SHAPE = ("t_ini", "t_f", "inputs", "outputs", "disturbances")


class Saved(NamedTuple):
    """All of a loop that its controller does not hold."""

    options: dict[str, Any]
    now: ObserverState
    inputs: Array | None
    record: Record
    learner: Estimator | None


def write(path: str | PathLike[str], layout: Layout, saved: Saved) -> None:
    """Write a loop's state."""
    now, record = saved.now, saved.record
    used = min(record.steps, len(record.rows))
    fields: dict[str, Any] = {"format": FORMAT, "version": VERSION}
    fields |= {name: getattr(layout, name) for name in _SHAPE}
    fields |= {f"option_{name}": value for name, value in saved.options.items()}
    fields |= {"known": now.known, "lost": now.lost, "averaged": now.averaged}
    fields |= {"planned": saved.inputs, "steps": record.steps, "rows": record.rows[:used]}
    fields["status"] = np.array(record.status[:used], dtype=bytes)
    if saved.learner is not None:
        fields |= {f"predictor_{k}": v for k, v in storage.fields_of(saved.learner).items()}
    storage.write_fields({k: v for k, v in fields.items() if v is not None}, path)


def read(path: str | PathLike[str], layout: Layout) -> Saved:
    """Read and check the state of a loop whose predictor has this layout."""

    def parse(fields: storage.Fields) -> Saved | str:
        for name in _SHAPE:
            found, wanted = fields[name].tolist(), np.array(getattr(layout, name)).tolist()
            if found != wanted:
                return f"{name}={wanted}, but the saved loop has {found}"
        return _saved(fields, LoopLayout.of(layout))

    saved = storage.read_fields(path, FORMAT, VERSION, parse)
    if isinstance(saved, str):
        raise DataError(f"controller has {saved}")
    return saved


def _saved(fields: storage.Fields, layout: LoopLayout) -> Saved:
    def within(prefix: str) -> dict[str, Any]:
        return {k.removeprefix(prefix): fields[k] for k in fields if k.startswith(prefix)}

    def vector(name: str, size: int) -> Array:
        return checks.numbers(name, fields[name]).reshape(size)

    names = ["offset_free", "gain", "slide", "outage", "memory", "feedthrough"]
    names += ["forgetting"] * ("option_forgetting" in fields)
    names += ["stages"] * (fields["version"].item() > 1)
    options = {name: fields[f"option_{name}"].item() for name in names}
    m, _, p = layout.widths
    lost = vector("lost", p).astype(np.intp) if "lost" in fields else None
    now = ObserverState(vector("known", layout.known), lost, float(vector("averaged", 1)[0]))
    record = Record(layout, checks.integer("memory", options["memory"], 1))
    record.steps = checks.integer("steps", fields["steps"].item(), 0)
    used = min(record.steps, len(record.rows))
    record.rows[:used] = fields["rows"].reshape(record.rows[:used].shape)
    record.status[:used] = fields["status"].reshape(used).astype(str).tolist()
    inputs = vector("planned", m * layout.t_f) if "planned" in fields else None
    learner = storage.estimator_from(within("predictor_")) if "forgetting" in options else None
    return Saved(options, now, inputs, record, learner)
