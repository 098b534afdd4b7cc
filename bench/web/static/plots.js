// Stacked plots on one time axis. Zooming fetches that stretch again, in more detail.

import { get, poll } from "./api.js";
import { h } from "./dom.js";

export const COLOURS = ["#2f7ef2", "#f08a24", "#22a56e", "#d6456d", "#8c62d9", "#19a5b8", "#a58a1b", "#7a8694"];
const VALUES = [
  ["Voltage / V", ["Voltage / V"]],
  ["Current / A", ["Current / A"]],
  ["Temperature / °C", ["Surface Temperature / degC", "Ambient Temperature / degC"]],
];
export const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
export const colour = (name) => getComputedStyle(document.body).getPropertyValue(name);

// Through the least and the greatest of every stretch, so that no spike is hidden.
function zigzag(series, label, scale = 1) {
  const { min, max } = series.columns[label];
  const scaled = (value) => (value == null ? null : scale * value);
  return {
    x: series.time.flatMap((time) => [time / 3600, time / 3600]),
    y: min.flatMap((low, k) => [scaled(low), scaled(max[k])]),
  };
}

function band(series, prefix) {
  const [soc, std] = ["SOC / 1", "SOC Std / 1"].map((label) => series.columns[prefix + label]);
  if (!std) return [];
  const edge = (side, sign) => soc[side].map((value, k) => (value == null || std.max[k] == null ? null : 100 * Math.min(Math.max(value + 3 * sign * std.max[k], -0.05), 1.05)));
  const x = series.time.map((time) => time / 3600);
  return [{ x, y: edge("min", -1) }, { x, y: edge("max", 1), fill: "tonexty" }];
}

function traces(sources) {
  const all = [];
  sources.forEach(({ name, estimators, series }, run) => {
    const add = (row, data, tone, title, more = {}) =>
      all.push({ ...data, yaxis: `y${row + 1}`, name: asText(title), mode: "lines", line: { width: 1.4, color: COLOURS[tone % COLOURS.length] }, ...more });
    const several = sources.length > 1;
    VALUES.forEach(([, labels], row) =>
      labels.filter((label, k) => series.columns[label] && !(several && k)).forEach((label, k) =>
        add(row, zigzag(series, label), several ? run : 7 * k, several ? name : label.split(" ")[0], { showlegend: several ? !row : k > 0 })));
    estimators.slice(0, several ? 1 : undefined).forEach((estimator, k) => {
      const [prefix, tone] = [k ? `${estimator} ` : "", several ? run : k + 2];
      if (!series.columns[`${prefix}SOC / 1`]) return;
      const shade = { line: { width: 0 }, fillcolor: `${COLOURS[tone % COLOURS.length]}30`, showlegend: false, hoverinfo: "skip" };
      band(series, prefix).forEach((edge) => add(3, edge, tone, "", shade));
      add(3, zigzag(series, `${prefix}SOC / 1`, 100), tone, several ? name : `${estimator} ± 3σ`, { showlegend: !several });
    });
  });
  return all;
}

function layout(range) {
  const axis = { gridcolor: colour("--rule"), zeroline: false, automargin: true };
  const titles = [...VALUES.map(([title]) => title), "SOC / %"];
  const rows = titles.map((text, row) => [
    `yaxis${row ? row + 1 : ""}`,
    { ...axis, title: { text, standoff: 6 }, fixedrange: true, domain: [(3 - row) / 4 + 0.015, (4 - row) / 4 - 0.015] },
  ]);
  return {
    ...Object.fromEntries(rows),
    xaxis: { ...axis, anchor: "y4", title: { text: "Test time / h (drag to zoom, double-click for all)" }, ...(range ? { range } : { autorange: true }) },
    height: 680, margin: { t: 28, r: 12, b: 44, l: 52 }, hovermode: "x", uirevision: "kept",
    legend: { orientation: "h", y: 1.04 }, font: { color: colour("--quiet") },
    paper_bgcolor: "#0000", plot_bgcolor: "#0000",
  };
}

// `runs` have id, name and estimators. `version` changes whenever there is more to show.
export function plots(runs, signal, version) {
  const element = h(".card.plots");
  let range = null;
  let drawn;
  async function draw() {
    const [asked, state] = [range, version()];
    const sources = await Promise.all(runs.map(async (run) => {
      const query = new URLSearchParams({ points: Math.max(Math.min(element.clientWidth, 1200), 300) });
      const own = run.estimators.flatMap((name, k) => ["SOC / 1", "SOC Std / 1"].map((label) => (k ? `${name} ${label}` : label)));
      [...VALUES.flatMap(([, labels]) => labels), ...own].forEach((label) => query.append("label", label));
      if (asked) ["start", "stop"].forEach((key, k) => query.set(key, 3600 * asked[k]));
      return { ...run, series: await get(`runs/${run.id}/series?${query}`, 20) };
    }));
    if (signal.aborted || asked !== range || element._dragging) return;
    await Plotly.react(element, traces(sources), layout(range), { responsive: true, displayModeBar: false, showTips: false, doubleClick: "autosize" });
    if (drawn === undefined) element.on("plotly_relayout", zoom);
    drawn = state;
  }
  function zoom(change) {
    if (change["xaxis.autorange"]) range = null;
    else if ("xaxis.range[0]" in change) range = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    else return;
    draw().catch(() => (drawn = null));
  }
  queueMicrotask(() => poll(signal, 0.3, async () => drawn !== version() && draw()));
  signal.addEventListener("abort", () => Plotly.purge(element));
  return element;
}
