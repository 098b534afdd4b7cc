"""Random valid steps, each in an everyday wording and in the plainest one that means the same.

All of them are within the limits of the `example` cell: 2 Ah, 3.0 to 4.2 V, 1C in and 5C out.
"""

from random import Random
from typing import NamedTuple


class Worded(NamedTuple):
    text: str
    plain: str


def random_sentence(chance: Random, longest: int | None = None) -> str:
    return random_step(chance, longest).text


def random_step(chance: Random, longest: int | None = None) -> Worded:
    """With `longest`, the step is one to run: it stops at the voltage window, and within about
    that many seconds. Without, it may be any step but one that needs a file of its own.
    """
    kinds = [_constant, _constant, _constant, _cc_cv, _rest]
    if longest is None:
        kinds += [_hold, _special]
    text, plain = chance.choice(kinds)(chance, longest)
    if longest is None and chance.random() < 0.2:
        seconds = chance.choice(["0.1", "2", "30"])
        text += chance.choice([f" ({seconds} s period)", f", log every {seconds} s"])
        plain += f" ({seconds} second period)"
    return Worded(chance.choice([text, text, text.lower(), f"{text}."]), plain)


def _current(chance, lowest=0.1, highest=1.0):
    """The bounds are C-rates."""
    rate = round(chance.uniform(lowest, highest), 3)
    divisor = max(round(1 / rate), 1)
    return chance.choice(
        [
            Worded(chance.choice([f"{rate}C", f"{rate} C", f"{rate} It"]), f"{rate}C"),
            Worded(chance.choice([f"C/{divisor}", f"1/{divisor}C"]), f"C/{divisor}"),
            Worded(chance.choice([f"{2 * rate}A", f"{2000 * rate:.0f} mA"]), f"{2 * rate} A"),
        ]
    )


def _voltage(chance, lowest, highest):
    volts = round(chance.uniform(lowest, highest), 2)
    text = chance.choice([f"{volts} V", f"{volts}V", f"{1000 * volts:.0f} mV", f"{volts} volts"])
    return Worded(text, f"{volts} V")


def _time(chance, longest):
    seconds = chance.randint(5, longest or 9000)
    minutes, odd = divmod(seconds, 60)
    clock = f"{minutes // 60:02}:{minutes % 60:02}:{odd:02}"
    text = chance.choice([f"{seconds} s", f"{seconds} seconds", f"{minutes} min {odd} s", clock])
    return Worded(text, f"{seconds} s")


def _comparison(chance, rises):
    if rises:
        return chance.choice([">", ">=", "≥", "exceeds", "rises to", "is above", "reaches"])
    return chance.choice(["<", "<=", "≤", "drops to", "falls below", "is less than", "reaches"])


def _voltage_end(chance, charges):
    volts = _voltage(chance, 3.7, 4.15) if charges else _voltage(chance, 3.05, 3.5)
    name = chance.choice(["V", "U", "voltage", "the cell voltage"])
    wordings = [
        f"until {volts.text}",
        f"to {volts.text}",
        f"until {name} {_comparison(chance, charges)} {volts.text}",
        f"to a cut-off voltage of {volts.text}",
    ]
    return Worded(chance.choice(wordings), volts.plain)


def _other_end(chance, charges):
    percent = chance.randint(55, 90) if charges else chance.randint(10, 45)
    milli = chance.randint(5, 900)
    degrees = chance.randint(35, 55)
    ends = [
        Worded(f"{percent}% SOC", f"{percent}% SOC"),
        Worded(f"SOC {_comparison(chance, charges)} {percent} %", f"{percent}% SOC"),
        Worded(f"{100 - percent}% DOD", f"{percent}% SOC"),
        Worded(f"Q {_comparison(chance, True)} {milli} mAh", f"{milli / 1000} Ah"),
        Worded(f"{milli} mWh", f"{milli / 1000} Wh"),
        Worded(f"T {_comparison(chance, True)} {degrees} °C", f"{degrees} degC"),
    ]
    return chance.choice(ends)


def _constant(chance, longest):
    charges = chance.random() < 0.5
    verb = "Charge" if charges else "Discharge"
    watts = f"{chance.uniform(0.5, 5):.2f} W"
    ohms = f"{chance.uniform(2.5, 20):.1f} Ohm"
    levels = [("CC", "current", _current(chance))] * 3 + [("CP", "power", Worded(watts, watts))]
    if not charges:
        levels.append(("CR", "resistance", Worded(ohms, ohms)))
    mode, quantity, level = chance.choice(levels)
    openings = [
        f"{verb} at {level.text}",
        f"{verb} @ {level.text}",
        f"{mode} {verb.lower()} {level.text}",
        f"{verb} the cell at a constant {quantity} of {level.text}",
        f"{level.text} {verb.lower()}",
    ]
    text = chance.choice(openings)
    end = _voltage_end(chance, charges)
    ends = end.text
    plain_ends = f"until {end.plain}"
    if chance.random() < 0.4:
        other = _other_end(chance, charges)
        ends += f" or {other.text}"
        plain_ends += f" or {other.plain}"
    if longest is None and chance.random() < 0.5:
        return f"{text} {ends}", f"{verb} at {level.plain} {plain_ends}"
    time = _time(chance, longest)
    both = chance.choice([f"for {time.text} or {ends}", f"{ends} or for {time.text}"])
    return f"{text} {both}", f"{verb} at {level.plain} for {time.plain} or {plain_ends}"


def _cut_off(chance):
    current = _current(chance, 0.02, 0.08)
    name = chance.choice(["I", "the current", "|I|"])
    wordings = [
        f" until {current.text}",
        f" until < {current.text}",
        f" until {name} {_comparison(chance, False)} {current.text}",
        f", cutoff {current.text}",
        f" with a {current.text} cut-off",
        f", taper to {current.text}",
    ]
    return Worded(chance.choice(wordings), f"until {current.plain}")


def _cc_cv(chance, longest):
    charges = chance.random() < 0.7
    verb = "Charge" if charges else "Discharge"
    level = _current(chance, 0.2)
    volts = _voltage(chance, 3.7, 4.15) if charges else _voltage(chance, 3.05, 3.5)
    openings = [
        f"{verb} at {level.text} to {volts.text}",
        f"CCCV {verb.lower()} at {level.text} to {volts.text}",
        f"CC-CV {verb.lower()} {level.text}, {volts.text}",
        f"{verb} at {level.text} until {volts.text}, then hold",
    ]
    cut_off = _cut_off(chance)
    text = chance.choice(openings) + cut_off.text
    plain = f"{verb} at {level.plain} to {volts.plain}"
    if longest is None and chance.random() < 0.6:
        return text, f"{plain} {cut_off.plain}"
    time = _time(chance, longest)
    return f"{text}, at most {time.text} in all", f"{plain} for {time.plain} or {cut_off.plain}"


def _hold(chance, _):
    volts = _voltage(chance, 3.1, 4.2)
    opening = chance.choice(["Hold at", "Hold", "CV at", "Constant voltage", "Hold the voltage at"])
    cut_off = _cut_off(chance)
    return f"{opening} {volts.text}{cut_off.text}", f"Hold at {volts.plain} {cut_off.plain}"


def _rest(chance, longest):
    time = _time(chance, longest)
    opening = chance.choice(["Rest for", "Rest", "Wait", "Pause for", "OCV for", "Open circuit"])
    return f"{opening} {time.text}", f"Rest for {time.plain}"


def _special(chance, _):
    verb = chance.choice(["Charge", "Discharge"])
    level = _current(chance).plain
    time = _time(chance, None).plain
    degrees = chance.randint(-15, 50)
    steps = [
        f"{verb} from {_current(chance).plain} to {level} for {time}",
        f"{verb} from -{level} to {level} for {time} or until > 0.3 A",
        f"{verb} from 3.3 V to {_voltage(chance, 3, 4.2).plain} for {time}",
        f"{verb} at {level} in 2.5 s pulses every {time} until 3.6 V",
        f"{verb} at {level} until any cell 3.6 V and {time} or 80% SOH",
        f"{verb} at {level} until 3.6 V and < {time} or 30% SOE",
        f"{verb} at {level} to 3.6 V for {time}",
        f"{verb} at {level} to 3.6 V until 0.3 Ah",
        f"Charge at {level} until -dV {chance.randint(2, 20)} mV{chance.choice(['', '/cell'])}",
        f"Discharge at 5 W until > {level}",
        f"Hold at 4 V until > -{level}",
        f"Rest until dV/dt < {chance.randint(1, 9)} mV/h or < {degrees} degC",
        f"Rest until {chance.randint(1, 60)} h",
        f"Set chamber to {degrees} degC",
        f"Soak for {time}",
        f"Soak until cell within 0.5 K for {time}",
        f"Run us06 at {level} peak 2 times within SOP",
        f"Run dst scaled by {chance.choice(['0.3', '-0.3'])} until < 3.2 V or < -1 A",
    ]
    step = chance.choice(steps)
    return step, step
