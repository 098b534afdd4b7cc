// One run at a glance, on the overview and at the top of its own page.

import { steer } from "./api.js";
import { create, div, meter } from "./dom.js";
import { clock, fixed, nameAndUnit, prefixFor, roughly, significant } from "./format.js";
import { isCentral, isLive, origin } from "./status.js";

const RECENT_ALARM_SECONDS = 3600; // of test time, for which a live run's alarm stays on its tile
// The kinds of alarm that can come after a run has ended, while it latches its channel.
const LATCHED_ALARMS = ["heating", "falling", "refused"];

/**
 * Makes one large reading.
 * @param {string} name
 * @param {string} value
 * @param {string} unit
 */
function reading(name, value, unit) {
  return div("", create("span", {}, name), create("b", {}, value, create("small", {}, unit)));
}

/**
 * Makes the readings that every tile has.
 * @param {Api.LiveInfo} now
 */
function mainReadings(now) {
  const estimates = now.estimates ?? {};
  const { symbol, factor } = prefixFor(now.rated_capacity);
  const voltageDecimals = (now.voltage ?? 0) < 10 ? 3 : 2;
  const currentDecimals = Math.abs(factor * (now.current ?? 0)) < 10 ? 3 : 1;
  const socStd = estimates["SOC Std / 1"];
  const socName = socStd == null ? "SOC" : `SOC ± ${fixed(socStd, 1, 100)}`;
  return [
    reading("Voltage", fixed(now.voltage, voltageDecimals), "V"),
    reading("Current", fixed(now.current, currentDecimals, factor), `${symbol}A`),
    reading("Temperature", fixed(now.temperature, 1), "°C"),
    reading(socName, fixed(estimates["SOC / 1"], 1, 100), "%"),
  ];
}

/**
 * Makes the readings of a run's own page.
 * @param {Api.LiveInfo} now
 */
function allReadings(now) {
  const estimates = now.estimates ?? {};
  const { symbol, factor } = prefixFor(now.rated_capacity);
  const readings = mainReadings(now);
  const soh = estimates["SOH / 1"];
  if (soh != null) {
    const name = estimates["Capacity Held / 1"] ? "SOH (held)" : "SOH";
    readings.push(reading(name, fixed(soh, 1, 100), "%"));
  }
  const dischargePower = estimates["Discharge Power / W"];
  if (dischargePower != null) {
    readings.push(reading("Can give", fixed(dischargePower, 1, factor), `${symbol}W`));
  }
  const chargePower = estimates["Charge Power / W"];
  if (chargePower != null) {
    readings.push(reading("Can take", fixed(chargePower, 1, factor), `${symbol}W`));
  }
  for (const [label, value] of Object.entries(now.measurements ?? {})) {
    const { name, unit } = nameAndUnit(label);
    const measurement = reading(name, significant(value), unit);
    measurement.className = "measurement";
    readings.push(measurement);
  }
  return readings;
}

/**
 * Gives the word on a tile's badge, which also sets its colour.
 * @param {Api.RunInfo} run
 */
function stateOf(run) {
  return run.stale && isLive(run) ? "stale" : run.status;
}

/**
 * Gives the sentence that explains a run's state, or an empty one.
 * @param {Api.RunInfo} run
 */
function reasonOf(run) {
  if (run.stale && isLive(run)) {
    return `No new sample for ${Math.round(run.age ?? 0)} s`;
  }
  if (run.reason) {
    return run.reason;
  }
  if (run.now?.waits_for_chamber) {
    return "Waiting for the other channels in its chamber";
  }
  const time = run.now?.time;
  if (!isLive(run) || time == null) {
    return "";
  }
  const alarm = run.alarms.findLast((each) => time - (each.time ?? 0) < RECENT_ALARM_SECONDS);
  return alarm ? `At ${clock(alarm.time)}: ${alarm.message}` : "";
}

/** @param {Api.RunInfo} run */
function nameLine(run) {
  const from = isCentral(run) ? origin(run) : "";
  const parts = [`Run ${run.id}`, from, run.name, run.cell, run.serial];
  return div("line quiet", parts.filter(Boolean).join(" · "));
}

/**
 * @param {Api.RunInfo} run
 * @param {Api.LiveInfo} now
 */
function progressLines(run, now) {
  const step = now.steps ? `Step ${now.step} of ${now.steps}` : `Step ${now.step}`;
  let timeLeft = "";
  if (isLive(run) && now.remaining != null) {
    timeLeft = `about ${roughly(now.remaining)} left`;
  }
  return [
    div("line", `${step}: ${now.text}`),
    meter(run.status === "completed" ? 1 : now.progress),
    div("spread", div("", `${clock(now.time)} · cycle ${now.cycle}`), div("", timeLeft)),
  ];
}

/** @param {Api.RunInfo} run */
function latchLines(run) {
  if (!run.latch || isLive(run)) {
    return [];
  }
  const lines = [];
  const alarm = run.alarms.at(-1);
  if (alarm && LATCHED_ALARMS.includes(alarm.kind) && alarm.message !== run.reason) {
    lines.push(div("reason", alarm.message));
  }
  if (!run.latch.confirmed_off) {
    lines.push(div("reason", "OUTPUTS NOT CONFIRMED OFF. Stop switches them off."));
  }
  const subject = run.latch.chamber ? "The channel and its chamber are" : "The channel is";
  lines.push(div("line latched", `${subject} latched until this run is resumed or stopped.`));
  return lines;
}

/** @param {number} id Of the run that waits for its cell. */
function cellChangeButton(id) {
  /** @param {Event} event */
  function onclick(event) {
    event.preventDefault(); // it is inside the tile's link, which must not be followed
    if (confirm(`Is the cell for run ${id} in the holder? This starts the run.`)) {
      steer(id, "resume");
    }
  }

  const properties = { className: "primary", name: "cell-changed", value: String(id), onclick };
  return create("button", properties, "The cell is changed");
}

/** @param {Api.ChannelInfo} channel */
function queueLines({ queued, waiting, computer }) {
  const lines = [];
  if (queued.length > 0) {
    lines.push(div("quiet", `${queued.length} in the queue`));
  }
  if (waiting) {
    lines.push(div("reason", `Run ${waiting.id} is ${waiting.reason}`));
    // The central database, which names each channel's computer, is read-only.
    if (waiting.for_a_cell && !computer) {
      lines.push(cellChangeButton(waiting.id));
    }
  }
  return lines;
}

/** @param {Api.RunInfo} run */
function tileClasses(run) {
  const classes = `card tile ${stateOf(run)}`;
  return run.stale || !isLive(run) ? `${classes} old` : classes;
}

/**
 * Makes the content of a run's tile.
 * @param {string} title
 * @param {Api.RunInfo} run
 * @param {(now: Api.LiveInfo) => HTMLElement[]} readingsOf
 */
function runLines(title, run, readingsOf) {
  const tag = run.simulated ? div("tag", "simulated") : null;
  const lines = [div("top", div("channel", title), tag, div("state", stateOf(run))), nameLine(run)];
  if (run.now) {
    lines.push(div("figures", readingsOf(run.now)), ...progressLines(run, run.now));
  }
  if (run.verdict) {
    lines.push(div("reason", `Verdict: ${run.verdict}`));
  }
  const reason = reasonOf(run);
  if (reason) {
    lines.push(div("reason", reason));
  }
  return [...lines, ...latchLines(run)];
}

/**
 * Makes a channel's tile for the overview. It links to the page of its run.
 * @param {Api.ChannelInfo} channel
 */
export function channelTile(channel) {
  const { run } = channel;
  if (!run) {
    const top = div("top", div("channel", channel.channel), div("state", "idle"));
    return div("card tile", top, queueLines(channel));
  }
  const properties = { className: tileClasses(run), href: `#/run/${run.id}` };
  return create("a", properties, runLines(channel.channel, run, mainReadings), queueLines(channel));
}

/**
 * Makes the tile at the top of a run's page.
 * @param {Api.RunInfo} run
 */
export function wideTile(run) {
  const title = `${run.bench} / ${run.channel}`;
  return div(`wide ${tileClasses(run)}`, runLines(title, run, allReadings));
}
