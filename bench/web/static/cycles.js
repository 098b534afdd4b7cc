// A run's cycles: their table, and the capacity of each series of them.

import { fixed, table } from "./dom.js";
import { COLOURS, asText, colour } from "./plots.js";

export function cycleTable(cycles, [prefix, scale]) {
  const row = (each) => [
    each.cycle,
    each.label,
    fixed(each.charge_in, 4, scale),
    fixed(each.charge_out, 4, scale),
    fixed(each.energy_out, 3, scale),
    fixed(each.coulombic_efficiency, 2, 100),
    fixed(each.retention, 2, 100),
    fixed(each.peak_temperature, 1),
  ];
  const header = ["Cycle", "", `${prefix}Ah in`, `${prefix}Ah out`, `${prefix}Wh out`, "Ah out/in %", "Retention %", "Peak °C"];
  return table(header, cycles.toReversed().map(row));
}

export function drawFade(element, fade, [prefix, scale]) {
  element.hidden = !fade.length;
  const state = JSON.stringify(fade);
  if (element.hidden || element.drawn === state) return;
  element.drawn = state;
  const traces = fade.map((series, k) => ({
    name: asText(series.name),
    x: series.cycles,
    y: series.capacities.map((capacity) => scale * capacity),
    mode: "markers",
    marker: { size: series.label ? 9 : 5, color: COLOURS[k % COLOURS.length] },
  }));
  const axis = (text) => ({ title: { text }, gridcolor: colour("--rule"), zeroline: false, automargin: true });
  const layout = {
    xaxis: { ...axis("Cycle"), tickformat: "d", dtick: Math.max(...fade.map((series) => series.cycles.at(-1))) <= 12 ? 1 : undefined },
    yaxis: axis(`Discharge capacity / ${prefix}Ah`),
    height: 300, margin: { t: 28, r: 12, b: 44, l: 52 }, uirevision: "kept", showlegend: true,
    legend: { orientation: "h", y: 1.12 }, font: { color: colour("--quiet") },
    paper_bgcolor: "#0000", plot_bgcolor: "#0000",
  };
  Plotly.react(element, traces, layout, { responsive: true, displayModeBar: false, showTips: false });
}
