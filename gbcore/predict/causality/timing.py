"""Decide whether an input acts within its own row, or a controller reacts to the output in it.

Both make an input and an output move together within one row, and they can give gains of opposite
sign. A long linear fit explains the log equally well either way, so only further evidence decides.
``python -m benchmarks.verdict --checks`` counts how often each kind of evidence is wrong.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ... import checks
from ...checks import Array, Index
from .moments import ROUND_OFF, Moments
from .regressions import TINY, regress, unforeseen
from .switching import Switching

_LEVEL = 1e-3  # of each F test, so that a log with many channels still has few false alarms
_CLEAR = 3.3  # standard errors, for that level
_HINT = 2.0  # standard errors that prove nothing, but keep a doubt alive
_INDEPENDENT = 4.0  # the same for a difference of entropies, whose standard error is only rough
_DECISIVE = 2.0  # terms by which feedthrough has to shorten the log's account; chance gives one
_SIMPLER = 2.75  # the same for a controller; a weak feedthrough against the later effect gives two
_TIGHT = 0.3  # the share of the news that a link with next to no noise leaves
_GROWS = 0.1  # of its first value: a step response that changes by less is flat
_SMOOTH = 0.5  # the correlation of a smooth test signal with its last value
_NO_PID = 50.0  # terms; rounding does not make the law of a controller that much longer
# The `odds` and the `pid_excess` that still leave a link to a controller. It is more if the link is
# tight or the input is rough, as under a PD controller: a test signal seldom looks like that.
_FAIR, _SUSPECT = 1.0, 5.5
_FORETOLD = 0.01  # of an input's news; a long past leaves less only of a signal without any noise
_TIES = 1e-3  # added to the spacing of sorted values, so that equal values have a logarithm
_JUMP = 3.5  # times the noise; noise that trips a threshold makes a jump of at most 2.7


@dataclass(frozen=True)
class Timing:
    """The value of ``feedthrough`` to use, and what the log itself says about it."""

    feedthrough: bool
    p_value: float  # of "no input moves with an output within a row"
    link: tuple[str, str] | None = None  # an input and an output that do
    shown: bool | None = None  # the value that the log shows; None if it cannot tell
    because: str = ""
    against: bool = False  # the log speaks against feedthrough, though it may not show that
    tight: bool = False  # the two nearly determine each other
    only_a_link: bool = False  # and no more is seen: a P controller, or a plant without dynamics
    robust: bool = False  # feedthrough is shown, and a controller's rounding cannot imitate that
    may_be_both: bool = False  # a controller was running, and may have acted within the rows
    is_both: bool = False  # it did: the input switches between on and off within the rows


def timing_of(moments: Moments, stated: bool | None) -> Timing:
    """Return the timing that the user states, or else the one that the log shows or favours.

    One answer holds for all channels. The clearest link gives it.
    """
    m, _, p = moments.log.layout.widths
    chance = moments.chance(moments.given_past, moments.given_row, p).min()
    timing = Timing(False, min(1.0, m * chance))
    if chance < _LEVEL:
        now = np.append(moments.u[:, 0], moments.y[:, 0])
        news = moments.news(now, moments.past)
        news /= np.linalg.norm(news, axis=1, keepdims=True) + TINY
        correlations = news[:m] @ news[m:].T
        j, i = divmod(int(np.abs(correlations).argmax()), p)
        timing = _Link(moments, j, i).weighed(timing)
    if stated is None:
        return timing
    return replace(timing, feedthrough=checks.flag("feedthrough", stated))


class _Link:
    """The evidence on input j and output i, which move together within a row.

    Attributes
    ----------
    tight : bool
        Their news nearly determine each other.
    jump : float
        What a typical change of the input does to the output in its row, over the noise.
    memory : float
        The correlation of the input with its last value.
    white, plain, reacts : bool
        Nothing foretells the input; at most its last value does; earlier outputs help to.
    agrees, opposes : float, bool
        Without feedthrough, the later effect of the input along the link, in standard errors; and
        whether that is clearly negative, as it is under a controller, which pushes against errors.
    growth, fades : float, bool
        With feedthrough, how much the step response grows after its first value; and whether it is
        flat or fades. Under a P or PI controller it does, because it is the controller's inverse.
    """

    def __init__(self, moments: Moments, j: int, i: int) -> None:
        self.moments = moments
        self.j = j
        layout = moments.log.layout
        self.names = layout.inputs[j], layout.outputs[i]
        u, y = moments.u[j], moments.y[i]
        past = moments.past
        inputs = moments.u[:, 0]
        self.news = moments.news(np.array([u[0], y[0]]), past, np.delete(inputs, j))
        u_news, y_news = self.news
        (_, link), rest = regress(y_news, u_news)
        noise = rest.std()
        self.tight = bool(noise < _TIGHT * y_news.std())

        self.moves = Switching(moments.log, moments.sample, j, i)
        step = self.moves.step / moments.spread[u[0]]
        self.jump = abs(link) * step / (noise + ROUND_OFF)
        self.memory = moments.table[u[0], u[1]]
        helps = partial(moments.chance, with_them=moments.given_past[j])
        self.reacts = helps(moments.given_own_past[j], added=moments.y[:, 1:].size) < _LEVEL
        first_order = helps(1 - self.memory**2, added=len(past)) > _LEVEL
        self.white = first_order and abs(self.memory) < _CLEAR / moments.n**0.5
        self.plain = self.white or (first_order and self.memory > _SMOOTH)

        summed = np.isin(past, u)
        weights = np.linalg.solve(moments.table[past][:, past], summed)
        effect = weights @ moments.table[past, y[0]]
        variance = summed @ weights * moments.left(y[:1], past)[-1, 0] / moments.n
        self.agrees = np.sign(link) * effect / np.sqrt(variance)
        self.opposes = self.agrees < -_CLEAR

        oldest = moments.y[:, -1]
        impulse = moments.law(y[:1], moments.own_past, inputs, oldest)[0, u]
        self.growth = impulse[1 : max(moments.lags, 2)].sum() / impulse[0]
        self.fades = -1 - _GROWS < self.growth < _GROWS

    def weighed(self, timing: Timing) -> Timing:
        """Return what the link shows, or else what it favours."""
        moves = self.moves
        both = bool(self.reacts and not moves.stepwise)
        timing = replace(timing, link=self.names, tight=self.tight, may_be_both=both)
        if both and moves.limited and self.agrees > _CLEAR:
            return replace(timing, feedthrough=True, is_both=True)
        if proof := self._proof():
            shown, words = proof
            because = f"{self.names[0]} {words}"
            timing = replace(timing, shown=shown, because=because, against=not shown)
            return replace(timing, feedthrough=shown, robust=shown and self._robust())
        if self._like_a_controller():
            bare = self.tight and not (self.opposes or self.reacts or moves.limited)
            return replace(timing, against=True, only_a_link=bool(bare))
        return replace(timing, feedthrough=self.odds > 0 or self.foretold)

    def _robust(self) -> bool:
        """Tell whether the log differs from that of a controller whose reading was rounded later.

        Such a reading seems to follow the input, as the output of the controller's inverse.
        """
        if self.fades:
            return self.tight and bool(self.moves.stepwise or (self.white and not self.opposes))
        return bool(self.moves.stepwise or self.plain or self.reacts)

    def _proof(self) -> tuple[bool, str] | None:
        """Return the value of ``feedthrough`` that the first sure evidence gives, and its words."""
        moves = self.moves
        output = self.names[1]
        if moves.stepwise and self.jump > _JUMP:
            return True, f"takes {output} with it when it switches"
        if self.agrees < 0 and self.jump <= _JUMP and moves.follows_its_row():
            return False, "switches on the reading of its own row"
        is_test = moves.held and not (self.opposes and self.reacts)
        if is_test or (moves.on_off and self.agrees > 0):
            return True, f"keeps its value while {output} moves"
        follows = self.tight and self.plain and (not self.fades or self.pid_excess > _NO_PID)
        # A controller passes on to its input what can be foreseen of the output: that is not white.
        is_noise = self.white and (self.agrees > -_HINT or not self.fades)
        if not moves.limited and (follows or (is_noise and self.pid_excess > _SUSPECT)):
            return True, f"is plain noise, and {output} follows from it as from a plant"
        if self.agrees < 0 and not self.white and self.independence < -_INDEPENDENT:
            return False, f"also makes large changes, which leave {output} alone in their row"
        if self.odds > _DECISIVE and not self._like_a_controller():
            return True, "makes the log far simpler to explain if it acts at once"
        return None

    def _like_a_controller(self) -> bool:
        """Tell whether the link looks as it does under a controller that reads its own row.

        At one set point, a PID law then explains the input about as briefly as anything else does.
        A limit or a set point that moves breaks that law, and the `odds` have to be clear instead.
        """
        moments = self.moments
        if self.agrees > _CLEAR or self.moves.on_off:
            return False
        if self.moves.limited:
            return self.fades or not (self.tight or self.white)
        if self.memory > _SMOOTH and self.fades and self.opposes and self.reacts:
            return True
        if self.tight and self.white and not self.opposes:
            return False
        rough = self.memory < -_CLEAR / moments.n**0.5 and not self.reacts
        allowed = _SUSPECT if self.tight or rough else _FAIR
        simpler = self.odds < -_SIMPLER and not self.moves.held
        return bool(simpler or self.odds + self.pid_excess < allowed) and not self.foretold

    @cached_property
    def foretold(self) -> bool:
        """Whether the input's own long past leaves a controller nothing to set, as with waves."""
        moments = self.moments
        news = unforeseen(moments.log, moments.sample, moments.values[moments.u[:, 0]])
        return bool(news[self.j].var() < _FORETOLD * moments.given_past[self.j])

    @cached_property
    def pid_excess(self) -> float:
        """By how many terms a PID law is longer than the input's shortest equation without its row.

        A law that is shorter counts for no more, because any law beats a long equation of waves.
        """
        moments = self.moments
        u = moments.values[moments.u[self.j, 0]]
        v = moments.values[moments.v].T
        y, last = moments.values[moments.y.T[:2]].mT
        time = np.linspace(0, 1, len(u))  # It stands in for the summed set point.
        lengths = []
        for terms in [y], [y, last], [y, y.cumsum(axis=0), time]:
            coefficients, rest = regress(u, v, *terms)
            misfit = np.log((rest.var() + ROUND_OFF) / moments.given_row[self.j])
            lengths.append(misfit * moments.n / np.log(moments.n) + len(coefficients) - 1)
        return max(min(lengths) - self.without_its_row[self.j], 0)

    @cached_property
    def without_its_row(self) -> Array:
        """The `_length` of each input's equation, if that reads only earlier rows."""
        return _length(self.moments, self.moments.u, self.moments.y[:, 1:])

    @cached_property
    def independence(self) -> float:
        """By about how many standard errors the two news are more independent with feedthrough.

        The direction shows if one of them is not Gaussian, as the steps of a set point are not. The
        entropies are estimated from the spacing of the sorted values.
        """
        u, y = self.news
        news = np.array([y, regress(u, y)[1], u, regress(y, u)[1]])
        spreads = np.sqrt(news.var(axis=1, keepdims=True) + ROUND_OFF)
        ordered = np.sort(news) / spreads
        reach = int(len(u) ** 0.5)
        spacings = ordered[:, reach:] - ordered[:, :-reach]
        entropies = np.log(spacings + _TIES).mean(axis=1)
        return float(reach * entropies @ [1, 1, -1, -1])

    @cached_property
    def odds(self) -> float:
        """The evidence for feedthrough, counted in the terms that it saves.

        The sign, the shape of the response and the independence each add a term or two. They are
        capped, because a fault of the log can imitate each of them.
        """
        u, y = self.moments.u, self.moments.y
        length = partial(_length, self.moments)
        odds = sum(length(u, y) - self.without_its_row)
        odds += sum(length(y, u[:, 1:]) - length(y, u))
        odds += np.clip(self.agrees / _CLEAR, -1, 2)
        if self.growth > _GROWS:
            odds += -1 if self.opposes else 1
        if not self.moves.limited:  # The rests at a limit look like the holds of a test signal.
            odds += np.clip(2 * self.independence / _INDEPENDENT, -1, 2)
        return float(odds)


def _length(moments: Moments, own: Index, other: Index) -> Array:
    """Return the length, in terms, of the shortest equation for each newest of the ``own`` terms.

    A test signal, a controller and a plant are short equations. Under the wrong timing, each has to
    take in a part of the other. An equation reads some lags of ``other`` and of ``own``. It pays
    for each term, and for what the whole past would add (Schwarz's criterion).
    """
    past = own[:, 1:].T.ravel()  # newest first, all channels together
    per_term = moments.n / np.log(moments.n)
    shortest = np.full(len(own), np.inf)
    for count in range(other.shape[1] + 1):
        left = moments.left(own[:, 0], moments.v, other[:, :count].ravel(), past)
        sizes = np.arange(len(left))[-len(past) - 1 :: len(own)]
        misfits = per_term * np.log(left[sizes])
        lengths = misfits + sizes[:, None]
        shortest = np.minimum(shortest, lengths.min(axis=0))
    return shortest - misfits[-1]  # The last misfit is that with the whole past.
