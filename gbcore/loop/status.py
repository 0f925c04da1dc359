"""What a loop can report about a step, and which of these reports come with a warning."""

from .observer import IMPLAUSIBLE_SPREADS

MISSING, OUTAGE, NO_DISTURBANCE = "measurement missing", "long outage", "disturbance missing"
IMPLAUSIBLE, MANUAL, NOT_LEARNT = "implausible measurement", "manual", "not learnt"
OUTPUTS, RATES, NO_PLAN = "output limits relaxed", "rate limits relaxed", "no plan"

WARNINGS = {
    OUTAGE: "an output has been missing for {outage} steps, and the loop runs on its prediction",
    IMPLAUSIBLE: f"a measurement is over {IMPLAUSIBLE_SPREADS} times its usual spread away from "
    "its prediction. The loop acts on it, but does not learn from it. Pass a faulty reading as NaN",
    OUTPUTS: "no plan keeps the output limits, so the loop plans the smallest miss",
    RATES: "du_max conflicts with the other input limits, so the loop moves faster",
    NO_PLAN: "no plan was found, so the loop goes on with its last plan",
    NOT_LEARNT: "the controller cannot use the updated predictor, so it keeps the last one",
}
