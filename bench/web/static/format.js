// Numbers and times as text.

const UNKNOWN = "–";
const HOUR = 3600;
const DAY = 24 * HOUR;

/** @typedef {{symbol: string, factor: number}} Prefix `factor` converts from the plain unit. */

/**
 * Writes a value with so many decimals. One that rounds to zero has no sign.
 * @param {number | null | undefined} value
 * @param {number} decimals
 */
export function fixed(value, decimals, factor = 1) {
  if (value == null) {
    return UNKNOWN;
  }
  const text = (factor * value).toFixed(decimals);
  return Number(text) === 0 ? text.replace("-", "") : text;
}

/**
 * Writes a value of any size with six significant digits at most.
 * @param {number | null} value
 */
export function significant(value) {
  if (value === null) {
    return UNKNOWN;
  }
  const rounded = Number(value.toPrecision(6));
  const isTiny = rounded !== 0 && Math.abs(rounded) < 1e-3;
  return isTiny ? rounded.toExponential() : String(rounded);
}

/**
 * Splits a column's label, such as "Pressure / kPa". A plain number has the unit 1, given as none.
 * @param {string} label
 */
export function nameAndUnit(label) {
  const [name, ...rest] = label.split(" / ");
  const unit = rest.join(" / ");
  return { name, unit: unit === "1" ? "" : unit };
}

/**
 * Chooses the prefix in which a cell's A, Ah and Wh keep their digits.
 * @param {number | null | undefined} capacity In Ah.
 * @returns {Prefix}
 */
export function prefixFor(capacity) {
  if (capacity != null && capacity > 0 && capacity < 0.1) {
    return capacity < 1e-4 ? { symbol: "µ", factor: 1e6 } : { symbol: "m", factor: 1e3 };
  }
  return { symbol: "", factor: 1 };
}

/**
 * Writes a duration as hours, minutes and seconds.
 * @param {number | null | undefined} seconds
 */
export function clock(seconds) {
  if (seconds == null) {
    return "";
  }
  const whole = Math.round(seconds);
  const minutesPart = String(Math.floor(whole / 60) % 60).padStart(2, "0");
  const secondsPart = String(whole % 60).padStart(2, "0");
  return `${Math.floor(whole / HOUR)}:${minutesPart}:${secondsPart}`;
}

/**
 * Writes a duration in the one unit that suits it.
 * @param {number} seconds
 */
export function roughly(seconds) {
  if (seconds < 1.5 * HOUR) {
    return `${Math.ceil(seconds / 60)} min`;
  }
  if (seconds < 2 * DAY) {
    return `${(seconds / HOUR).toFixed(1)} h`;
  }
  return `${(seconds / DAY).toFixed(1)} days`;
}
