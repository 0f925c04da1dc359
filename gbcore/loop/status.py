"""What a loop can report about a step, and which of these reports come with a warning."""

MISSING, OUTAGE, NO_DISTURBANCE = "measurement missing", "long outage", "disturbance missing"
IMPLAUSIBLE, IMPLAUSIBLE_DISTURBANCE = "implausible measurement", "implausible disturbance"
FROZEN, RESTARTED, MANUAL, NOT_LEARNT = "sensor frozen", "restarted", "manual", "not learnt"
OUTPUTS, RATES, NO_PLAN = "output limits relaxed", "rate limits relaxed", "no plan"

WARNINGS = {
    OUTAGE: "an output has been missing for {outage} steps, and the loop runs on its prediction",
    IMPLAUSIBLE: "a measurement is far from its prediction or outside sensor_range, so the loop "
    "uses the prediction in its place",
    IMPLAUSIBLE_DISTURBANCE: "a disturbance is far from its values in the log or outside "
    "sensor_range, so the loop uses its forecast or its last value",
    FROZEN: "a sensor repeats one value although the output should have moved, so the loop runs "
    "on its prediction",
    RESTARTED: "the measurements do not fit the loop's past, so it begins again from a plant at "
    "rest. It keeps what it has learnt",
    OUTPUTS: "no plan keeps the output limits, so the loop plans the smallest miss",
    RATES: "du_max conflicts with the other input limits, so the loop moves faster",
    NO_PLAN: "no plan was found, so the loop goes on with its last plan",
    NOT_LEARNT: "the controller cannot use the updated predictor, so it keeps the last one",
}

# A loop gives each of these once. They concern the call, and are not part of the status.
FORGOTTEN_SET_POINT = (
    "step got no y_ref, so the set point falls back to 0, although an earlier step had another. "
    "Set loop.y_ref for a set point that lasts"
)
DROPPED_LIMIT = (
    "limits= replaces all limits for this step, so the input limit {name} is dropped. To change "
    "some and keep the others, pass loop.limits.updated(...)"
)
