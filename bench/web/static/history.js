// The list of all runs, and the page that overlays some of them.

import { downloadLink, getBriefDetails, getRun, getRuns } from "./api.js";
import { create, div, show, table } from "./dom.js";
import { plots } from "./plots.js";
import { poll } from "./polling.js";
import { isCentral, origin } from "./status.js";

const MOST_ROWS = 300;
const POLL_SECONDS = 3;

/**
 * Gives the columns of a run's row that are text.
 * @param {Api.RunSummary} run
 */
function textsOf(run) {
  const started = new Date(1000 * run.started_at).toLocaleString();
  let channel = `${run.bench} / ${run.channel}`;
  if (run.simulated) {
    channel += " (simulated)";
  }
  const texts = [started, run.name, run.cell, run.serial, channel, run.status, run.verdict];
  return isCentral(run) ? [origin(run), ...texts] : texts;
}

/** @param {Api.RunSummary[]} runs */
function headerFor(runs) {
  const texts = ["Started", "Name", "Cell", "Serial", "Channel", "Status", "Verdict"];
  if (runs.some(isCentral)) {
    texts.unshift("From");
  }
  return ["", "", ...texts, ""];
}

/**
 * Says whether every word of a search is somewhere in a run's row.
 * @param {Api.RunSummary} run
 * @param {string} search
 */
function matches(run, search) {
  const text = [run.id, ...textsOf(run)].join(" ").toLowerCase();
  const words = search.toLowerCase().split(/\s+/);
  return words.every((word) => text.includes(word));
}

/**
 * Fills the page with a list of runs that can be searched and ticked.
 * @param {HTMLElement} page
 * @param {AbortSignal} signal
 */
export function historyPage(page, signal) {
  /** @type {Api.RunSummary[]} The latest first. */
  let runs = [];
  /** @type {Set<number>} */
  const ticked = new Set();
  const search = create("input", {
    type: "search",
    placeholder: "Search runs",
    ariaLabel: "Search runs",
    oninput: showList,
  });
  const overlay = create(
    "button",
    { disabled: true, onclick: openOverlay },
    "Overlay the ticked runs",
  );
  const list = div("card scroll");
  list.style.maxHeight = "none";
  page.append(div("buttons", search, overlay), list);

  function openOverlay() {
    location.hash = `#/overlay/${[...ticked].join(",")}`;
  }

  /** @param {Api.RunSummary} run */
  function rowOf(run) {
    const box = create("input", {
      type: "checkbox",
      value: String(run.id),
      checked: ticked.has(run.id),
      ariaLabel: `Run ${run.id}`,
    });
    box.onchange = () => {
      if (box.checked) {
        ticked.add(run.id);
      } else {
        ticked.delete(run.id);
      }
      overlay.disabled = ticked.size === 0;
    };
    return [
      box,
      create("a", { href: `#/run/${run.id}` }, `Run ${run.id}`),
      ...textsOf(run),
      create("a", { href: downloadLink(run.id, "data.csv") }, "Data"),
    ];
  }

  function showList() {
    const found = runs.filter((run) => matches(run, search.value));
    /** @type {HTMLElement[]} */
    const content = [table(headerFor(runs), found.slice(0, MOST_ROWS).map(rowOf))];
    if (found.length > MOST_ROWS) {
      const text = `${found.length - MOST_ROWS} older runs match too. Narrow the search.`;
      content.push(create("p", { className: "quiet" }, text));
    }
    show(list, content);
  }

  async function update() {
    const oldestFirst = await getRuns();
    runs = oldestFirst.toReversed();
    showList();
  }

  poll(signal, POLL_SECONDS, update, { watchesConnection: true });
}

/**
 * Fetches what the plots need to know of a run.
 * @param {string} id
 */
async function plottedRun(id) {
  const [run, details] = await Promise.all([getRun(id), getBriefDetails(id)]);
  const { estimators, measurements } = details;
  return { id, name: `Run ${id}: ${run.name}`, estimators, measurements };
}

/**
 * Fills the page with several runs on the same plots.
 * @param {HTMLElement} page
 * @param {AbortSignal} signal
 * @param {string} ids Separated by commas.
 */
export function overlayPage(page, signal, ids) {
  async function update() {
    const runs = await Promise.all(ids.split(",").map(plottedRun));
    if (!signal.aborted && !page.hasChildNodes()) {
      page.append(plots(runs, signal, () => 0));
    }
  }

  poll(signal, POLL_SECONDS, update, { watchesConnection: true });
}
