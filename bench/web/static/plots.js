// Stacked plots on one time axis. Zooming fetches that stretch again, in more detail.

import { getSeries } from "./api.js";
import { div } from "./dom.js";
import { asText, baseAxis, baseLayout, CONFIG, MARGIN } from "./plot_style.js";
import { poll } from "./polling.js";
import { labelsFor, panelsFor, SECONDS_PER_HOUR, tracesFor } from "./traces.js";

/** @import { Panel, PlottedRun } from "./traces.js" */

const PANEL_HEIGHT = 152; // in pixels
const PANEL_PADDING = 0.06; // above and below each panel, as a share of its height
const LEGEND_RISE = 0.16; // above the top panel, as a share of its height
const TITLE_LINE_LENGTH = 18; // the characters that fit beside a panel
// A stretch of time is fetched for each pixel of width, within these bounds.
const FEWEST_POINTS = 300;
const MOST_POINTS = 1200;
const POLL_SECONDS = 0.3;

/**
 * Escapes a title, and breaks it into lines that fit beside its panel.
 * @param {string} title
 */
function axisTitle(title) {
  const lines = [];
  let line = "";
  for (const word of title.split(" ")) {
    if (line && line.length + 1 + word.length > TITLE_LINE_LENGTH) {
      lines.push(line);
      line = word;
    } else {
      line = line ? `${line} ${word}` : word;
    }
  }
  return [...lines, line].map(asText).join("<br>");
}

/**
 * @param {Panel[]} panels
 * @param {number[] | null} range Of the time axis, in hours. Null is all.
 */
function layoutFor(panels, range) {
  const count = panels.length;
  /** @type {Record<string, object>} */
  const yAxes = {};
  for (const [row, panel] of panels.entries()) {
    const panelsBelow = count - 1 - row;
    const bottom = (panelsBelow + PANEL_PADDING) / count;
    const top = (panelsBelow + 1 - PANEL_PADDING) / count;
    const key = row === 0 ? "yaxis" : `yaxis${row + 1}`;
    yAxes[key] = {
      ...baseAxis(),
      title: { text: axisTitle(panel.title), standoff: 6 },
      ...panel.axis,
      fixedrange: true,
      domain: [bottom, top],
    };
  }
  const extent = range ? { range } : { autorange: true };
  return {
    ...baseLayout(),
    ...yAxes,
    xaxis: {
      ...baseAxis(),
      ...extent,
      anchor: `y${count}`,
      title: { text: "Test time / h (drag to zoom, double-click for all)" },
    },
    height: MARGIN.t + count * PANEL_HEIGHT + MARGIN.b,
    hovermode: "x",
    legend: { orientation: "h", y: 1 + LEGEND_RISE / count },
  };
}

/**
 * Makes an element that plots the runs, and keeps it up to date until `signal` aborts.
 * @param {PlottedRun[]} runs
 * @param {AbortSignal} signal
 * @param {() => number} dataVersion Changes whenever there is more to show.
 */
export function plots(runs, signal, dataVersion) {
  const element = div("card plots");
  const panels = panelsFor(runs);
  /** @type {Plotly.Plot | null} The element, once it has been drawn in. */
  let plot = null;
  /** @type {number[] | null} In hours. */
  let range = null;
  /** @type {number | null} */
  let drawnVersion = null;

  /** @param {PlottedRun} run */
  async function fetchRun(run) {
    const points = Math.max(Math.min(element.clientWidth, MOST_POINTS), FEWEST_POINTS);
    const seconds = range ? range.map((hours) => SECONDS_PER_HOUR * hours) : null;
    const series = await getSeries(run.id, labelsFor(run, panels), points, seconds);
    return { ...run, series };
  }

  async function draw() {
    const askedRange = range;
    const version = dataVersion();
    const fetched = await Promise.all(runs.map(fetchRun));
    if (signal.aborted || askedRange !== range || plot?._dragging) {
      return;
    }
    const traces = tracesFor(fetched, panels);
    const config = { ...CONFIG, doubleClick: "autosize" };
    const drawn = await Plotly.react(element, traces, layoutFor(panels, range), config);
    if (!plot) {
      plot = drawn;
      plot.on("plotly_relayout", zoom);
    }
    drawnVersion = version;
  }

  /** @param {Plotly.Relayout} change */
  async function zoom(change) {
    const start = change["xaxis.range[0]"];
    const stop = change["xaxis.range[1]"];
    if (change["xaxis.autorange"]) {
      range = null;
    } else if (start !== undefined && stop !== undefined) {
      range = [start, stop];
    } else {
      return;
    }
    try {
      await draw();
    } catch {
      drawnVersion = null; // so that the poll tries again
    }
  }

  async function drawIfOutdated() {
    if (drawnVersion !== dataVersion()) {
      await draw();
    }
  }

  // The element has no width until the caller has put it on the page.
  queueMicrotask(() => poll(signal, POLL_SECONDS, drawIfOutdated));
  signal.addEventListener("abort", () => Plotly.purge(element));
  return element;
}
