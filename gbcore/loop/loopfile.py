"""The file in which a loop is saved, described in docs/file-format.md."""

from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..control import MSM, SPC, ChanceConstrained, Controller, DeePC, Optimistic, Robust
from ..errors import DataError
from ..predict import storage
from ..predict.law import Estimator
from ..predict.predictor import Predictor
from ..predict.storage import Fields
from . import learning, limitsfile, status
from .correction import Corrected
from .doubt import Sensor, values_of
from .options import Options, require_controller
from .record import Record
from .standing import SetPoint, StandingLimits
from .state import UNCHECKED, Spell, State

FORMAT = "gbcore.loop"
VERSION = 3

Path = str | PathLike[str]

_SHAPE = ("t_ini", "t_f", "inputs", "outputs", "disturbances")
# Fields of `State` that are saved as they are.
_PLAIN = ("known", "planned", "lagging", "recent", "past", "swinging", "relaxed_for")
_RIVALS = ("known_trusting", "known_blind")
_KINDS = {kind.__name__: kind for kind in (SPC, MSM, Optimistic, DeePC, Robust, ChanceConstrained)}
_SENSOR_FIELDS = {2: 14, 3: 17}  # how many of them each version holds
_SAME = 1e-6  # relative; the same log gives the same fit within this, on any machine


def write(
    path: Path, controller: Controller, options: Options, state: State, record: Record
) -> None:
    """Write a loop."""
    layout = state.observer.law.layout
    _, rows, statuses = record.kept(state.steps)
    fields: dict[str, Any] = {"format": FORMAT, "version": VERSION, "steps": state.steps}
    fields |= {name: getattr(layout, name) for name in _SHAPE}
    fields |= {name: getattr(state, name) for name in _PLAIN}
    fields |= zip(_RIVALS, state.rivals, strict=False)
    fields |= {"rows": rows, "status": np.array(statuses, bytes), "y_ref": state.set_point.table}
    table = np.array([*map(values_of, state.disturbances + state.outputs)], float)
    fields |= {"sensors": table[:, :-3], "swings": table[-len(state.outputs) :, -3:]}
    groups = {
        "option": options._asdict(),
        "limits": limitsfile.fields_of(state.limits, state.steps if options.slide else 0),
        "own": limitsfile.fields_of(StandingLimits(controller.limits, layout), 0),
        "fit": storage.fields_of(controller.predictor.estimator),
        "spell": state.spell._asdict() if state.spell else {},
    }
    if (arguments := controller.planner.arguments) is not None:
        fields["controller"] = type(controller).__name__
        groups["argument"] = arguments
    if state.learner is not None:
        groups["predictor"] = storage.fields_of(state.learner)
        for i, earlier in enumerate([state.posed.predictor.estimator, *state.settled]):
            if earlier is not state.learner:
                groups[f"earlier{i}"] = storage.fields_of(earlier)
    for group, values in groups.items():
        fields |= {f"{group}_{name}": value for name, value in values.items()}
    storage.write_fields({name: x for name, x in fields.items() if x is not None}, path)


def read_arguments(path: Path, given: Controller | None) -> tuple[Controller, dict[str, Any]]:
    """Return the controller and the options with which to make a saved loop again."""
    if given is not None:
        require_controller(given)
    # The reader takes any error for damage, so a misfit comes back as a text.
    found = storage.read_fields(path, FORMAT, VERSION, partial(_arguments, given))
    if isinstance(found, str):
        raise DataError(f"path {str(path)!r} cannot be resumed: {found}")
    return found


def restore(
    path: Path, controller: Controller, options: Options, state: State, record: Record
) -> Estimator | None:
    """Fill the state and the record of a loop that was made from `read_arguments`.

    Return the estimator that a learning loop had in use.
    """

    def parse(fields: Fields) -> Estimator | None:
        _restore_record(fields, options.memory, state, record)
        _restore_state(fields, state)
        saved = _group(fields, "limits")
        own = _group(fields, "own")
        step = state.steps if options.slide else 0
        state.limits = limitsfile.resumed(saved, own, state.limits, step)
        return _restore_learning(fields, controller.predictor, options, state)

    return storage.read_fields(path, FORMAT, VERSION, parse)


def _misfit(fields: Fields, controller: Controller | None) -> str:
    """Say why the controller does not go with a sound file, or that one is needed; else nothing."""
    if controller is None:
        if "controller" in fields:
            return ""
        cause = "has code of your own" if fields["version"] > 2 else "was saved by gbcore 0.1"
        return f"this loop {cause}, so pass its controller: Loop.load(path, controller)"
    layout = controller.predictor.law.layout
    for name in _SHAPE:
        wanted = np.array(getattr(layout, name)).tolist()
        found = fields[name].tolist()
        if found != wanted:
            return f"controller has {name}={wanted}, but the saved loop has {found}"
    wanted = layout.sample_time
    found = fields.get("fit_sample_time", fields.get("predictor_sample_time"))
    if wanted and found and not _same(wanted, found):
        return f"controller has sample_time={wanted:g}, but the saved loop has {found:g}"
    return ""


def _arguments(controller: Controller | None, fields: Fields) -> Any:
    if misfit := _misfit(fields, controller):
        return misfit
    if controller is None:
        fit = storage.estimator_from(_group(fields, "fit"))
        limits = limitsfile.limits_from(_group(fields, "own"), fit.tail.layout).limits
        kind = _KINDS[str(fields["controller"])]
        arguments = _values(fields, "argument")
        controller = kind(Predictor(fit, fit.estimate()), limits=limits, **arguments)
    options = _values(fields, "option")
    if "sensor_range" in options:
        names = [*fields["disturbances"].tolist(), *fields["outputs"].tolist()]
        options["sensor_range"] = dict(zip(names, options["sensor_range"].T, strict=True))
    return controller, {name: options[name] for name in Options._fields if name in options}


def _restore_record(fields: Fields, memory: int, state: State, record: Record) -> None:
    """Fill the record, and what follows from it. Without a set point, the last recorded holds."""
    state.steps = steps = checks.integer("steps", fields["steps"].item(), 0)
    rows = fields["rows"]
    statuses = fields["status"].astype(str).reshape(min(steps, memory))
    if fields["version"] < 3:  # these hold the ring as it was, and not the oldest row first
        rows = np.roll(rows, -steps, axis=0)
        statuses = np.roll(statuses, -steps)
    record.restore(steps, rows, statuses.tolist())
    layout = state.observer.law.layout
    y_ref = rows[-1, record.y_ref] if steps else fields["known"][layout.sample[2]]
    state.set_point = SetPoint.of(fields.get("y_ref", y_ref), layout)
    state.status = str(statuses[-1]) if steps else "ok"


def _restore_state(fields: Fields, state: State) -> None:
    """Fill in what the loop knew. Time may have passed, so its past counts as unchecked."""
    n_v = len(state.disturbances)
    p = len(state.outputs)
    state.lagging = state.set_point.table[0]
    for name in fields.keys() & _PLAIN:
        shape = np.shape(getattr(state, name))
        setattr(state, name, checks.numbers(name, fields[name]).reshape(shape)[()])
    state.past = max(int(state.past), UNCHECKED)
    for name in _RIVALS:
        rival = checks.numbers(name, fields.get(name, fields.get("known_rival", state.known)))
        state.rivals = [*state.rivals, rival.reshape(state.known.shape)]
    if fields["version"] == 1:
        lost = fields.get("lost", np.full(p, status.IMPLAUSIBLE in state.status))
        state.outputs = [Sensor(unused=float(steps)) for steps in lost.reshape(p)]
    else:
        table = fields["sensors"].reshape(n_v + p, _SENSOR_FIELDS[int(fields["version"])])
        sensors = [Sensor(*row) for row in table.tolist()]
        is_negative = any(min(sensor.square, sensor.repeats) < 0 for sensor in sensors)
        if is_negative or np.isnan(table[:, 1:]).any():
            raise DataError("sensors holds values that no loop can reach")
        state.disturbances = sensors[:n_v]
        state.outputs = sensors[n_v:]
    swings = checks.numbers("swings", fields.get("swings", np.zeros((p, 3))))
    for sensor, row in zip(state.outputs, swings[:, :3].tolist(), strict=True):
        sensor.above, sensor.below, sensor.swinging = row
    state.spell = Spell(**_values(fields, "spell")) if "spell_load" in fields else None


def _restore_learning(
    fields: Fields, new: Predictor, options: Options, state: State
) -> Estimator | None:
    """Keep what was learnt if the fit is the same, and return the estimator that was in use.

    A refit goes on after a pause, and takes over without a bump.
    """
    fit = _estimator(fields, "fit")
    learner = _estimator(fields, "predictor")
    if fit is None:  # gbcore 0.1 saved only what it had learnt
        is_refit = learner is not None and not _same(_first_log(learner), _first_log(new.estimator))
    else:
        is_refit = not _same(fit.estimate().M, new.law.M)
    earlier = [_estimator(fields, f"earlier{i}") or learner for i in range(1 + new.p)]
    in_use, *state.settled = earlier
    state.learner = learner
    if learner is not None and is_refit:
        learning.begin(state, learning.continued(new.estimator, options.feedthrough))
    if (old := in_use or fit) and is_refit and state.steps and options.offset_free:
        law, known = state.observer.law, state.known  # make the bias explain the same steady state
        change = law.imbalance - Corrected(old.estimate().held, law.layout, False, False).imbalance
        known[law.layout.biases] += change @ np.r_[1.0, known[law.layout.parts["mean"]]]
    return state.learner if is_refit else in_use


def _first_log(estimator: Estimator) -> Array:
    """Return the second moments of the log behind a first fit, which learning does not change."""
    anchor: Array = getattr(estimator, "anchor", np.empty((0, 0)))
    return anchor.T @ anchor


def _same(a: Any, b: Any) -> bool:
    if np.shape(a) != np.shape(b):
        return False
    return np.allclose(a, b, _SAME, _SAME**2 * np.abs(a).max())


def _estimator(fields: Fields, group: str) -> Any:
    """Return the estimator in a group of fields, or None if there is no such group."""
    found = _group(fields, group)
    return storage.estimator_from(found) if found else None


def _group(fields: Fields, group: str) -> dict[str, Any]:
    prefix = f"{group}_"
    return {name.removeprefix(prefix): fields[name] for name in fields if name.startswith(prefix)}


def _values(fields: Fields, group: str) -> dict[str, Any]:
    """Return a group, with Python's numbers and strings in place of arrays without an axis."""
    return {name: x if x.ndim else x.item() for name, x in _group(fields, group).items()}
