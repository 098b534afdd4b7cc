// Turns runs' series into the lines of the stacked plots.

import { nameAndUnit } from "./format.js";
import { asText, GREY, lineColour } from "./plot_style.js";

/**
 * @typedef {object} PlottedRun
 * @property {number | string} id
 * @property {string} name For the legend of an overlay.
 * @property {string[]} estimators
 * @property {string[]} measurements The labels of its named measurements.
 */
/** @typedef {PlottedRun & {series: Api.SeriesReply}} FetchedRun */
/**
 * @typedef {object} Panel One of the stacked plots.
 * @property {string} title
 * @property {object} [axis] Adds to plotly's settings for its axis.
 * @property {{label: string, name: string}[]} columns An overlay shows only the first.
 */

export const SECONDS_PER_HOUR = 3600;
const SOC = "SOC / 1";
const SOC_STD = "SOC Std / 1";
const BAND_STDS = 3; // the band's half width, in standard deviations
const BAND_OVERSHOOT = 0.05; // how far the band may reach beyond empty and full
const BAND_OPACITY = "30"; // in hexadecimal
const FIRST_ESTIMATOR_COLOUR = 2;

/** @type {Panel[]} */
const MEASURED_PANELS = [
  { title: "Voltage / V", columns: [{ label: "Voltage / V", name: "Voltage" }] },
  { title: "Current / A", columns: [{ label: "Current / A", name: "Current" }] },
  {
    title: "Temperature / °C",
    columns: [
      { label: "Surface Temperature / degC", name: "Surface" },
      { label: "Ambient Temperature / degC", name: "Ambient" },
    ],
  },
];
/** @type {Panel} Its lines depend on each run's estimators. */
const SOC_PANEL = { title: "SOC / %", columns: [] };

/**
 * Lists the panels from the top down. Each named measurement of any of the runs has its own.
 * @param {PlottedRun[]} runs
 */
export function panelsFor(runs) {
  const panels = [...MEASURED_PANELS, SOC_PANEL];
  for (const label of new Set(runs.flatMap((run) => run.measurements))) {
    const columns = [{ label, name: nameAndUnit(label).name }];
    // A tick with a prefix, such as 5k, would be misread beside a unit that has its own.
    panels.push({ title: label, columns, axis: { exponentformat: "e" } });
  }
  return panels;
}

/**
 * Gives the label of an estimator's column. The first estimator's columns have plain labels.
 * @param {PlottedRun} run
 * @param {number} index
 * @param {string} label
 */
function estimatorLabel(run, index, label) {
  return index === 0 ? label : `${run.estimators[index]} ${label}`;
}

/**
 * Lists the columns that must be fetched for a run.
 * @param {PlottedRun} run
 * @param {Panel[]} panels
 */
export function labelsFor(run, panels) {
  const labels = panels.flatMap((panel) => panel.columns).map((column) => column.label);
  for (const index of run.estimators.keys()) {
    labels.push(estimatorLabel(run, index, SOC), estimatorLabel(run, index, SOC_STD));
  }
  return labels;
}

/**
 * Makes a line through the least and the greatest value of every stretch, so no spike is hidden.
 * @param {Api.SeriesReply} series
 * @param {string} label
 * @param {string} colour
 */
function extremesLine(series, label, colour, factor = 1) {
  const { min, max } = series.columns[label];
  const x = [];
  const y = [];
  for (const [index, time] of series.time.entries()) {
    for (const value of [min[index], max[index]]) {
      x.push(time / SECONDS_PER_HOUR);
      y.push(value === null ? null : factor * value);
    }
  }
  return { x, y, mode: "lines", line: { width: 1.4, color: colour } };
}

/**
 * Makes the lower and the upper edge of the shaded band around an estimate of SOC.
 * @param {number[]} times
 * @param {Api.ColumnInfo} soc
 * @param {Api.ColumnInfo} std
 * @param {string} colour
 */
function bandEdges(times, soc, std, colour) {
  /**
   * @param {(number | null)[]} values
   * @param {number} stds
   */
  function edge(values, stds) {
    return values.map((value, index) => {
      const deviation = std.max[index];
      if (value === null || deviation === null) {
        return null;
      }
      const bound = value + stds * deviation;
      return 100 * Math.min(Math.max(bound, -BAND_OVERSHOOT), 1 + BAND_OVERSHOOT);
    });
  }

  const shared = {
    x: times.map((time) => time / SECONDS_PER_HOUR),
    name: "",
    mode: "lines",
    line: { width: 0 },
    fillcolor: colour + BAND_OPACITY,
    showlegend: false,
    hoverinfo: "skip",
  };
  return [
    { ...shared, y: edge(soc.min, -BAND_STDS) },
    { ...shared, y: edge(soc.max, BAND_STDS), fill: "tonexty" },
  ];
}

/**
 * Makes one estimator's line of SOC, with its band if it has one.
 * @param {FetchedRun} run
 * @param {number} index
 * @param {string} colour
 * @param {{name: string, showlegend: boolean}} legend
 * @returns {Plotly.Trace[]}
 */
function socTraces(run, index, colour, legend) {
  const { series } = run;
  const label = estimatorLabel(run, index, SOC);
  const soc = series.columns[label];
  if (!soc) {
    return [];
  }
  const std = series.columns[estimatorLabel(run, index, SOC_STD)];
  const band = std ? bandEdges(series.time, soc, std, colour) : [];
  return [...band, { ...extremesLine(series, label, colour, 100), ...legend }];
}

/**
 * Makes a panel's lines for a run that is shown alone.
 * @param {FetchedRun} run
 * @param {Panel} panel
 * @returns {Plotly.Trace[]}
 */
function singleTraces(run, panel) {
  if (panel === SOC_PANEL) {
    return run.estimators.flatMap((estimator, index) => {
      const legend = { name: asText(`${estimator} ± ${BAND_STDS}σ`), showlegend: true };
      return socTraces(run, index, lineColour(FIRST_ESTIMATOR_COLOUR + index), legend);
    });
  }
  const present = panel.columns.filter(({ label }) => label in run.series.columns);
  return present.map(({ label, name }, index) => {
    const isSecondary = index > 0;
    const line = extremesLine(run.series, label, lineColour(isSecondary ? GREY : 0));
    return { ...line, name: asText(name), showlegend: isSecondary };
  });
}

/**
 * Makes a panel's line for one run of an overlay.
 * @param {FetchedRun} run
 * @param {Panel} panel
 * @param {string} colour
 * @returns {Plotly.Trace[]}
 */
function overlaidTraces(run, panel, colour) {
  const legend = { name: asText(run.name), showlegend: panel === MEASURED_PANELS[0] };
  if (panel === SOC_PANEL) {
    return run.estimators.length > 0 ? socTraces(run, 0, colour, legend) : [];
  }
  const { label } = panel.columns[0];
  if (!(label in run.series.columns)) {
    return [];
  }
  return [{ ...extremesLine(run.series, label, colour), ...legend }];
}

/**
 * Makes every line, each on the axis of its panel.
 * @param {FetchedRun[]} runs
 * @param {Panel[]} panels
 */
export function tracesFor(runs, panels) {
  const isOverlay = runs.length > 1;
  const all = [];
  for (const [runIndex, run] of runs.entries()) {
    const colour = lineColour(runIndex);
    for (const [row, panel] of panels.entries()) {
      const traces = isOverlay ? overlaidTraces(run, panel, colour) : singleTraces(run, panel);
      all.push(...traces.map((trace) => ({ ...trace, yaxis: `y${row + 1}` })));
    }
  }
  return all;
}
