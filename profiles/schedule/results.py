"""Which results each step can give, so that a schedule uses none that nothing has given."""

from profiles.schedule.steps import Step

LONGEST_PULSE = 60.0  # seconds
OF_A_CHARGE = frozenset({"charged", "energy_in"})
OF_A_DISCHARGE = frozenset({"discharged", "energy_out"})
OF_A_PULSE = frozenset({"pulse_resistance"})
OF_A_LOOP = frozenset({"pass"})
OF_ANY_STEP = frozenset(
    {
        "step_time",
        "end_voltage",
        "end_current",
        "cell_temperature",
        "peak_temperature",
        "soc",
        "soe",
        "soh",
        "test_time",
    }
)
_SOURCES = {
    OF_A_CHARGE: "a step that charges",
    OF_A_DISCHARGE: "a step that discharges",
    OF_A_PULSE: f"a pulse of at most {LONGEST_PULSE:g} s",
    OF_ANY_STEP: "a step, such as 'Rest for 1 s',",
}
GIVEN_BY_THE_RUN = OF_A_LOOP.union(*_SOURCES)


def results_from(step: Step) -> frozenset[str]:
    """Gives the names of the results that a step may set.

    A hold may go either way, and an `until` may make a step short enough to be a pulse.
    """
    names = OF_ANY_STEP
    if 1 in step.current_signs:
        names |= OF_A_CHARGE
    if -1 in step.current_signs:
        names |= OF_A_DISCHARGE
    if step.current_signs and (step.duration <= LONGEST_PULSE or step.ends):
        names |= OF_A_PULSE
    return names


def not_given(name: str) -> str:
    """Gives the message for a result that is used before any step has given it."""
    if name in OF_A_LOOP:
        return f"'{name}' counts the passes of a loop, and there is none here. Put it inside one."
    source = next(source for names, source in _SOURCES.items() if name in names)
    return f"no earlier step gives '{name}'. Put {source} before this."
