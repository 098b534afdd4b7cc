// A run's own page: its tile, buttons, plots and tables.

import { getDetails, getRun } from "./api.js";
import { controls } from "./controls.js";
import { cycleTable, drawFade } from "./cycles.js";
import { create, div, meter, show, table } from "./dom.js";
import { clock, fixed, prefixFor } from "./format.js";
import { plots } from "./plots.js";
import { poll } from "./polling.js";
import { isLive } from "./status.js";
import { wideTile } from "./tile.js";

/** @import { Content } from "./dom.js" */
/** @import { Prefix } from "./format.js" */

const STATE_POLL_SECONDS = 0.3;
const DETAILS_POLL_SECONDS = 1;

/**
 * Makes a card with a heading. It is hidden when it is filled with null.
 * @param {string} title
 */
function card(title) {
  const body = div("scroll");
  const className = `card ${title.toLowerCase()}`;
  const element = create("section", { className }, create("h2", {}, title), body);

  /** @param {Content} content */
  function fill(content) {
    element.hidden = content === null;
    show(body, content);
  }

  return { element, fill };
}

/**
 * Makes a bar for each cell of a pack. A single cell has none.
 * @param {Api.LiveInfo | null} now
 */
function cellBars(now) {
  const voltages = now?.cell_voltages ?? [];
  const estimates = now?.estimates ?? {};
  if (voltages.length < 2) {
    return null;
  }
  return voltages.map((voltage, index) => {
    const number = index + 1;
    const soc = estimates[`Cell ${number} SOC / 1`];
    let text = `${fixed(soc, 1, 100)} % · ${fixed(voltage, 3)} V`;
    let className = "cell";
    if (estimates["Weakest Cell / 1"] === number) {
      text += " weakest";
      className += " weakest";
    }
    return div(className, div("", number), meter(soc), div("", text));
  });
}

/**
 * Makes the schedule's lines. For a live run it marks the present step, and each loop's pass.
 * @param {Api.ScheduleInfo} schedule
 * @param {Api.RunInfo} run
 */
function scheduleLines(schedule, run) {
  const now = isLive(run) ? run.now : null;
  const lines = schedule.text.trimEnd().split("\n");
  return lines.map((text, index) => {
    /** @param {Api.LineInfo} place */
    const isHere = (place) => place.file === schedule.file && place.line === index + 1;
    const line = div(now?.places?.some(isHere) ? "current" : "", text);
    const loop = now?.loops?.find(isHere);
    if (loop) {
      line.append(create("em", {}, `pass ${loop.pass}`));
    }
    return line;
  });
}

/**
 * Gives the size of the cell, in Ah. An imported run has no cell file, so its largest step tells.
 * @param {Api.RunInfo | null} run
 * @param {Api.StepInfo[]} steps
 */
function capacityOf(run, steps) {
  const moved = steps.map((step) => step.charge_in + step.charge_out);
  return run?.now?.rated_capacity ?? Math.max(...moved);
}

/** @param {Api.EventInfo[]} events */
function eventTable(events) {
  const latestFirst = events.toReversed();
  const rows = latestFirst.map((event) => {
    const text = event.kind === "note" ? `Note: ${event.message}` : event.message;
    return [clock(event.time), text];
  });
  const levels = latestFirst.map((event) => event.level);
  return table(["Time", "Event"], rows, levels);
}

/**
 * @param {Api.StepInfo[]} steps
 * @param {Prefix} prefix
 */
function stepTable(steps, { symbol, factor }) {
  const rows = steps.toReversed().map((step) => {
    const hasEnded = step.reason !== "";
    if (!hasEnded) {
      return [step.step, step.text, "", "", ""];
    }
    const charge = fixed(step.charge_in - step.charge_out, 4, factor);
    return [step.step, step.text, clock(step.duration), charge, step.reason];
  });
  return table(["Step", "", "Time", `${symbol}Ah`, "Ended by"], rows);
}

/**
 * Fills the page with a run, and keeps it up to date.
 * @param {HTMLElement} page
 * @param {AbortSignal} signal
 * @param {string} id
 */
export function runPage(page, signal, id) {
  const tileArea = div("");
  const buttonArea = div("");
  const plotArea = div("");
  const fade = create("div", { className: "card fade", hidden: true });
  const cards = {
    cells: card("Cells"),
    schedule: card("Schedule"),
    events: card("Events"),
    steps: card("Steps"),
    cycles: card("Cycles"),
  };
  const cardElements = Object.values(cards).map((each) => each.element);
  page.append(tileArea, buttonArea, plotArea, fade, div("columns", cardElements));
  signal.addEventListener("abort", () => Plotly.purge(fade));

  /** @type {Api.RunInfo | null} */
  let run = null;
  /** @type {Api.ScheduleInfo | null} */
  let schedule = null;

  function latestTestTime() {
    return run?.now?.time ?? 0;
  }

  async function updateState() {
    run = await getRun(id);
    show(tileArea, wideTile(run));
    show(buttonArea, controls(run));
    cards.cells.fill(cellBars(run.now));
    cards.schedule.fill(schedule ? scheduleLines(schedule, run) : null);
  }

  async function updateDetails() {
    const details = await getDetails(id);
    if (signal.aborted) {
      return;
    }
    schedule = details.schedule;
    if (!plotArea.hasChildNodes()) {
      const { estimators, measurements } = details;
      const plotted = { id, name: "", estimators, measurements };
      plotArea.append(plots([plotted], signal, latestTestTime));
    }
    const prefix = prefixFor(capacityOf(run, details.steps));
    cards.events.fill(eventTable(details.events));
    cards.steps.fill(stepTable(details.steps, prefix));
    cards.cycles.fill(details.is_cycling ? cycleTable(details.cycles, prefix) : null);
    drawFade(fade, details.fade, prefix);
  }

  poll(signal, STATE_POLL_SECONDS, updateState, { watchesConnection: true });
  poll(signal, DETAILS_POLL_SECONDS, updateDetails);
}
