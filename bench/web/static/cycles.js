// A run's cycles: their table, and the capacity of each series of them.

import { table } from "./dom.js";
import { fixed } from "./format.js";
import { asText, baseAxis, baseLayout, CONFIG, lineColour } from "./plot_style.js";

/** @import { Prefix } from "./format.js" */

const MOST_CYCLES_NUMBERED = 12; // up to here, each cycle has its own tick

/** @type {WeakMap<HTMLElement, string>} What each plot shows, as JSON. */
const drawn = new WeakMap();

/**
 * Makes the table of cycles, the latest first.
 * @param {Api.CycleInfo[]} cycles
 * @param {Prefix} prefix
 */
export function cycleTable(cycles, { symbol, factor }) {
  const header = [
    "Cycle",
    "",
    `${symbol}Ah in`,
    `${symbol}Ah out`,
    `${symbol}Wh out`,
    "Ah out/in %",
    "Retention %",
    "Peak °C",
  ];
  const latestFirst = cycles.toReversed();
  const rows = latestFirst.map((cycle) => [
    cycle.cycle,
    cycle.label,
    fixed(cycle.charge_in, 4, factor),
    fixed(cycle.charge_out, 4, factor),
    fixed(cycle.energy_out, 3, factor),
    fixed(cycle.coulombic_efficiency, 2, 100),
    fixed(cycle.retention, 2, 100),
    fixed(cycle.peak_temperature, 1),
  ]);
  return table(header, rows);
}

/**
 * Plots capacity against cycle, or hides the element if there is nothing to compare.
 * @param {HTMLElement} element
 * @param {Api.FadeInfo[]} fade
 * @param {Prefix} prefix
 */
export function drawFade(element, fade, { symbol, factor }) {
  element.hidden = fade.length === 0;
  const json = JSON.stringify(fade);
  if (element.hidden || drawn.get(element) === json) {
    return;
  }
  drawn.set(element, json);
  const traces = fade.map((series, index) => ({
    name: asText(series.name),
    x: series.cycles,
    y: series.capacities.map((capacity) => factor * capacity),
    mode: "markers",
    marker: { size: series.label ? 9 : 5, color: lineColour(index) },
  }));
  const lastCycle = Math.max(...fade.map((series) => series.cycles.at(-1) ?? 0));
  const layout = {
    ...baseLayout(),
    xaxis: {
      ...baseAxis(),
      title: { text: "Cycle" },
      tickformat: "d",
      dtick: lastCycle <= MOST_CYCLES_NUMBERED ? 1 : undefined,
    },
    yaxis: { ...baseAxis(), title: { text: `Discharge capacity / ${symbol}Ah` } },
    height: 300,
    showlegend: true,
    legend: { orientation: "h", y: 1.12 },
  };
  Plotly.react(element, traces, layout, CONFIG);
}
