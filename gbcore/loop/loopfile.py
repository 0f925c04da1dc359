"""The file in which a loop is saved, described in docs/file-format.md."""

from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Array
from ..control import MSM, SPC, ChanceConstrained, Controller, DeePC, Optimistic, Robust
from ..errors import DataError
from ..predict import storage
from ..predict.law import Estimator
from ..predict.predictor import Predictor
from ..predict.storage import Fields
from . import limitsfile, status
from .correction import Corrected, LoopLayout
from .decision import Decision
from .doubt import Sensor, values_of
from .learning import Learning, continued
from .options import Options
from .readings import UNCHECKED, FilterState
from .record import Record
from .standing import SetPoint, StandingLimits
from .state import State
from .watch import Outcome, Spell, Swings

FORMAT = "gbcore.loop"
VERSION = 3

_SHAPE = ("t_ini", "t_f", "inputs", "outputs", "disturbances")
_KINDS = {kind.__name__: kind for kind in (SPC, MSM, Optimistic, DeePC, Robust, ChanceConstrained)}
_SENSOR_FIELDS = {2: 14, 3: 17}  # how many of them each version holds
_SAME = 1e-6  # relative; the same log gives the same fit within this, on any machine


class Saved(NamedTuple):
    """A saved loop, with all that a given controller changes in it."""

    controller: Controller
    options: dict[str, Any]
    limits: StandingLimits
    record: Record
    state: dict[str, Any]  # the fields of `State`, but for the model


def write(
    path: str | PathLike[str],
    controller: Controller,
    options: Options,
    state: State,
    limits: StandingLimits,
    record: Record,
) -> None:
    """Write a loop."""
    known, layout = state.filter, state.model.observer.law.layout
    _, rows, statuses = record.kept(state.steps)
    fields: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        **{name: getattr(layout, name) for name in _SHAPE},
        "known": known.known,
        **dict(zip(("known_trusting", "known_blind"), known.rivals, strict=False)),
        "averaged": known.averaged,
        "past": known.past,
        "sensors": np.array([*map(values_of, known.disturbances + known.outputs)], float),
        "swings": np.array(state.outcome.swings, float),
        "planned": state.decision.inputs,
        "relaxed_for": state.decision.relaxed_for,
        "y_ref": state.set_point.table,
        "steps": state.steps,
        "rows": rows,
        "status": np.array(statuses, dtype=bytes),
    }
    groups = {
        "option": options._asdict(),
        "limits": limitsfile.fields_of(limits, layout, state.steps if options.slide else 0),
        "own": limitsfile.fields_of(StandingLimits(controller.limits, layout), layout, 0),
        "fit": storage.fields_of(controller.predictor.estimator),
    }
    if state.outcome.spell is not None:
        groups["spell"] = state.outcome.spell._asdict()
    if (arguments := controller.planner.arguments) is not None:
        fields["controller"] = type(controller).__name__
        groups["argument"] = arguments
    if (learning := state.learning) is not None:
        fields["lagging"] = learning.lagging
        learner = learning.learner
        if any(sensor.agreeing for sensor in known.outputs):  # without the readings on trial
            learner = continued(state.model.posed.predictor.estimator, options.feedthrough)
        groups["predictor"] = storage.fields_of(learner)
    for group, values in groups.items():
        fields |= {f"{group}_{name}": value for name, value in values.items()}
    storage.write_fields({name: x for name, x in fields.items() if x is not None}, path)


def read(path: str | PathLike[str], controller: Controller | None) -> Saved:
    """Read and check a loop of any version."""
    # The reader takes any error for damage, so the controller is checked by itself.
    if misfit := storage.read_fields(path, FORMAT, VERSION, lambda x: _misfit(x, controller)):
        raise DataError(f"path {str(path)!r} cannot be resumed: {misfit}")
    return storage.read_fields(path, FORMAT, VERSION, lambda x: _saved(x, controller))


def _misfit(fields: Fields, controller: Controller | None) -> str:
    """Say why the controller does not go with a sound file, or that one is needed; else nothing."""
    if controller is None:
        if "controller" in fields:
            return ""
        cause = "has code of your own" if fields["version"] > 2 else "was saved by gbcore 0.1"
        return f"this loop {cause}, so pass its controller: Loop.load(path, controller)"
    layout = controller.predictor.law.layout
    for name in _SHAPE:
        wanted, found = np.array(getattr(layout, name)).tolist(), fields[name].tolist()
        if found != wanted:
            return f"controller has {name}={wanted}, but the saved loop has {found}"
    wanted = layout.sample_time
    found = fields.get("fit_sample_time", fields.get("predictor_sample_time"))
    if wanted and found and not _same(wanted, found):
        return f"controller has sample_time={wanted:g}, but the saved loop has {found:g}"
    return ""


def _saved(fields: Fields, controller: Controller | None) -> Saved:
    fit, learner = _estimator(fields, "fit"), _estimator(fields, "predictor")
    own = _group(fields, "own")
    if controller is None:
        predictor = Predictor(fit, fit.estimate())
        given = limitsfile.limits_from(own, predictor.law.layout).limits
        kind = _KINDS[str(fields["controller"])]
        controller = kind(predictor, limits=given, **_values(fields, "argument"))
    new_fit = controller.predictor.estimator
    layout = LoopLayout.of(controller.predictor.law.layout)
    options = _values(fields, "option")
    if "sensor_range" in options:
        ranges = options["sensor_range"].T.tolist()
        names = layout.disturbances + layout.outputs
        options["sensor_range"] = dict(zip(names, ranges, strict=True))
    record = Record(layout, checks.integer("memory", options["memory"], 1))
    state = _state(fields, layout, record, options["memory"])
    known, steps = state["filter"].known, state["steps"]

    if fit is None:  # gbcore 0.1 saved only what it had learnt
        is_refit = learner is not None and not _same(_first_log(learner), _first_log(new_fit))
    else:
        is_refit = not _same(fit.estimate().M, controller.predictor.law.M)
    earlier = learner or fit
    if earlier and is_refit and steps and options["offset_free"]:
        _move_bias(known, layout, earlier, new_fit)
    if learner is not None:
        if is_refit:  # the loop goes on from the new fit, after a pause
            learner = continued(new_fit, options["feedthrough"])
        goals = state["set_point"].goals
        lagging = checks.numbers("lagging", fields.get("lagging", goals))
        state["learning"] = Learning.of(learner, lagging.reshape(len(goals)))
    step = steps if options["slide"] else 0
    limits = limitsfile.resumed(_group(fields, "limits"), own, controller.limits, layout, step)
    return Saved(controller, options, limits, record, state)


def _state(fields: Fields, layout: LoopLayout, record: Record, memory: int) -> dict[str, Any]:
    """Fill the record, and return the fields of `State` that need no predictor."""
    steps = checks.integer("steps", fields["steps"].item(), 0)
    rows = fields["rows"]
    statuses = fields["status"].astype(str).reshape(min(steps, memory))
    if fields["version"] < 3:  # these hold the ring as it was, and not the oldest row first
        rows, statuses = np.roll(rows, -steps, axis=0), np.roll(statuses, -steps)
    record.restore(steps, rows, statuses.tolist())
    said = str(statuses[-1]) if steps else "ok"

    known = _filter(fields, layout, said)
    u, _, y = (known.known[place] for place in layout.sample)
    y_ref = fields.get("y_ref", rows[-1, record.y_ref] if steps else y)
    held = np.tile(u, layout.t_f)
    planned = checks.numbers("planned", fields.get("planned", held)).reshape(held.shape)
    table = checks.numbers("swings", fields.get("swings", [Swings()] * len(y)))
    swings = [Swings(*row) for row in table[:, :3].reshape(len(y), 3).tolist()]
    spell = _values(fields, "spell")
    return {
        "steps": steps,
        "status": said,
        "filter": known,
        "set_point": SetPoint.of(y_ref, layout),
        "decision": Decision(planned, int(fields.get("relaxed_for", 0))),
        "outcome": Outcome.of(swings, Spell(**spell) if spell else None),
    }


def _filter(fields: Fields, layout: LoopLayout, said: str) -> FilterState:
    """Return what the loop knew. Time may have passed, so its past counts as unchecked."""
    _, n_v, p = layout.widths
    known = checks.numbers("known", fields["known"]).reshape(layout.known)
    rivals = [
        checks.numbers(name, fields.get(name, fields.get("known_rival", known))).reshape(len(known))
        for name in ("known_trusting", "known_blind")
    ]
    if fields["version"] == 1:
        lost = np.reshape(fields.get("lost", [status.IMPLAUSIBLE in said] * p), p)
        sensors = [Sensor()] * n_v + [Sensor(unused=float(steps)) for steps in lost]
    else:
        table = (
            fields["sensors"].astype(float).reshape(n_v + p, _SENSOR_FIELDS[int(fields["version"])])
        )
        sensors = [Sensor(*row) for row in table.tolist()]
        if np.isnan(table[:, 1:]).any() or any(min(x.square, x.repeats) < 0 for x in sensors):
            raise DataError("sensors holds values that no loop can reach")
    averaged = checks.number("averaged", fields["averaged"], ends="[)")
    past = max(int(fields.get("past", 0)), UNCHECKED)
    return FilterState(known, sensors[n_v:], sensors[:n_v], rivals, averaged, past)


def _move_bias(known: Array, layout: LoopLayout, old: Estimator, new: Estimator) -> None:
    """Make the bias explain the same steady state under a new fit, so that there is no bump."""
    before, after = (Corrected(each.estimate().held, layout, False, False) for each in (old, new))
    move = (after.imbalance - before.imbalance) @ np.r_[1.0, known[layout.parts["mean"]]]
    known[layout.parts["bias"]] += move
    known[layout.parts["smoothed"]][: len(move)] += move


def _first_log(estimator: Estimator) -> Array:
    """Return the second moments of the log behind a first fit, which learning does not change."""
    anchor: Array = getattr(estimator, "anchor", np.empty((0, 0)))
    return anchor.T @ anchor


def _same(a: Any, b: Any) -> bool:
    return np.shape(a) == np.shape(b) and np.allclose(a, b, _SAME, _SAME**2 * np.abs(a).max())


def _estimator(fields: Fields, group: str) -> Estimator | None:
    found = _group(fields, group)
    return storage.estimator_from(found) if found else None


def _group(fields: Fields, group: str) -> dict[str, Any]:
    prefix = f"{group}_"
    return {name.removeprefix(prefix): fields[name] for name in fields if name.startswith(prefix)}


def _values(fields: Fields, group: str) -> dict[str, Any]:
    """Return a group, with Python's numbers and strings in place of arrays without an axis."""
    return {name: x if x.ndim else x.item() for name, x in _group(fields, group).items()}
