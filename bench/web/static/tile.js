// One run at a glance, on the overview and at the top of its own page.

import { act } from "./api.js";
import { clock, fixed, h, meter, prefixFor, roughly } from "./dom.js";

export const isLive = (run) => ["running", "paused"].includes(run.status);
export const isAsking = (run) => run.status === "paused" && run.reason.startsWith("waiting for the operator");
export const waitsForItsCell = (run) => run.status === "queued" && run.reason.startsWith("waiting for the cell to be changed");

// Only the central database gives a run a second number.
export const isCentral = (run) => "local_id" in run;
export const origin = (run) => `${run.computer} #${run.local_id}${run.fork_of ? ` (fork of ${run.fork_of})` : ""}`;

const figure = (name, value, unit) => h("", {}, h("span", {}, name), h("b", {}, value, h("small", {}, unit)));

function figures(now, wide) {
  const of = (label) => now.estimates[label];
  const [prefix, scale] = prefixFor(now.rated_capacity);
  const main = [
    figure("Voltage", fixed(now.voltage, now.voltage < 10 ? 3 : 2), "V"),
    figure("Current", fixed(now.current, Math.abs(scale * now.current) < 10 ? 3 : 1, scale), `${prefix}A`),
    figure("Temperature", fixed(now.temperature, 1), "°C"),
    figure(of("SOC Std / 1") == null ? "SOC" : `SOC ± ${fixed(of("SOC Std / 1"), 1, 100)}`, fixed(of("SOC / 1"), 1, 100), "%"),
  ];
  const more = [
    of("SOH / 1") != null && figure(of("Capacity Held / 1") ? "SOH (held)" : "SOH", fixed(of("SOH / 1"), 1, 100), "%"),
    of("Discharge Power / W") != null && figure("Can give", fixed(of("Discharge Power / W"), 1, scale), `${prefix}W`),
    of("Charge Power / W") != null && figure("Can take", fixed(of("Charge Power / W"), 1, scale), `${prefix}W`),
  ];
  return h(".figures", {}, main, wide ? more : []);
}

function standing(run) {
  if (run.stale && isLive(run)) return ["stale", `No new sample for ${Math.round(run.age)} s`];
  const alarm = run.alarms.findLast((each) => run.now && run.now.time - each.time < 3600);
  const recent = isLive(run) && alarm ? `At ${clock(alarm.time)}: ${alarm.message}` : "";
  return [run.status, run.reason || (run.now?.waits_for_chamber ? "Waiting for the other channels in its chamber" : recent)];
}

function latchLines(run) {
  if (!run.latch || isLive(run)) return [];
  const alarm = run.alarms.at(-1);
  const isNews = ["heating", "falling", "refused"].includes(alarm?.kind) && alarm.message !== run.reason;
  return [
    isNews && h(".reason", {}, alarm.message),
    !run.latch.confirmed_off && h(".reason", {}, "OUTPUTS NOT CONFIRMED OFF. Stop switches them off."),
    h(".line.latched", {}, `The channel${run.latch.chamber ? " and its chamber are" : " is"} latched until this run is resumed or stopped.`),
  ];
}

// The button is inside the tile's link, which must not be followed.
function cellChangeButton(id) {
  const onclick = (event) => {
    event.preventDefault();
    if (confirm(`Is the cell for run ${id} in the holder? This starts the run.`)) act(`runs/${id}/resume`);
  };
  return h("button.primary", { name: "cell-changed", value: id, onclick }, "The cell is changed");
}

function queueLines(queued, held) {
  return [
    queued.length > 0 && h(".quiet", {}, `${queued.length} in the queue`),
    held && h(".reason", {}, `Run ${held.id} is ${held.reason}`),
    held?.for_a_cell && held.canAnswer && cellChangeButton(held.id),
  ];
}

export function tile(title, run, { queued = [], held = null, wide = false } = {}) {
  const waiting = queueLines(queued, held);
  if (!run) return h(".card.tile", {}, h(".top", {}, h(".channel", {}, title), h(".state", {}, "idle")), waiting);
  const [state, reason] = standing(run);
  const now = run.now;
  const left = isLive(run) && now?.remaining != null ? `about ${roughly(now.remaining)} left` : "";
  const classes = `card.tile.${state}${run.stale || !isLive(run) ? ".old" : ""}`;
  return h(
    wide ? `.wide.${classes}` : `a.${classes}`,
    wide ? {} : { href: `#/run/${run.id}` },
    h(".top", {}, h(".channel", {}, title), run.simulated && h(".tag", {}, "simulated"), h(".state", {}, state)),
    h(".line.quiet", {}, [`Run ${run.id}`, isCentral(run) && origin(run), run.name, run.cell, run.serial].filter(Boolean).join(" · ")),
    now && figures(now, wide),
    now && h(".line", {}, `Step ${now.step}${now.steps ? ` of ${now.steps}` : ""}: ${now.text}`),
    now && meter(run.status === "completed" ? 1 : now.progress),
    now && h(".spread", {}, h("", {}, `${clock(now.time)} · cycle ${now.cycle}`), h("", {}, left)),
    run.verdict && h(".reason", {}, `Verdict: ${run.verdict}`),
    reason && h(".reason", {}, reason),
    latchLines(run),
    waiting,
  );
}
