import { downloadLink, get, poll } from "./api.js";
import { h, show, table } from "./dom.js";
import { plots } from "./plots.js";
import { isCentral, origin } from "./tile.js";

const MOST_ROWS = 300;

export function historyPage(page, signal) {
  const [chosen, list] = [new Set(), h(".card.scroll")];
  const search = h("input", { type: "search", placeholder: "Search runs", ariaLabel: "Search runs", oninput: fill });
  const overlay = h("button", { disabled: true, onclick: () => (location.hash = `#/overlay/${[...chosen].join(",")}`) }, "Overlay the ticked runs");
  let runs = [];
  list.style.maxHeight = "none";
  page.append(h(".buttons", {}, search, overlay), list);

  function tick(event) {
    const id = Number(event.target.value);
    event.target.checked ? chosen.add(id) : chosen.delete(id);
    overlay.disabled = !chosen.size;
  }
  function fill() {
    const words = search.value.toLowerCase().split(/\s+/);
    const texts = (run) => [...(isCentral(run) ? [origin(run)] : []), new Date(1000 * run.started_at).toLocaleString(), run.name, run.cell, run.serial, `${run.bench} / ${run.channel}${run.simulated ? " (simulated)" : ""}`, run.status, run.verdict];
    const found = runs.filter((run) => words.every((word) => [run.id, ...texts(run)].join(" ").toLowerCase().includes(word)));
    const rows = found.slice(0, MOST_ROWS).map((run) => [
      h("input", { type: "checkbox", value: run.id, checked: chosen.has(run.id), ariaLabel: `Run ${run.id}`, onchange: tick }),
      h("a", { href: `#/run/${run.id}` }, `Run ${run.id}`),
      ...texts(run),
      h("a", { href: downloadLink(`runs/${run.id}/data.csv`) }, "Data"),
    ]);
    const more = found.length > MOST_ROWS && h("p.quiet", {}, `${found.length - MOST_ROWS} older runs match too. Narrow the search.`);
    show(list, table(["", "", ...(runs.some(isCentral) ? ["From"] : []), "Started", "Name", "Cell", "Serial", "Channel", "Status", "Verdict", ""], rows), more);
  }
  async function update() {
    runs = (await get("runs")).reverse();
    fill();
  }
  poll(signal, 3, update, { watchesConnection: true });
}

export function overlayPage(page, signal, ids) {
  async function describe(id) {
    const [run, details] = await Promise.all([get(`runs/${id}`), get(`runs/${id}/details?last=1`)]);
    return { id, name: `Run ${id}: ${run.name}`, estimators: details.estimators };
  }
  async function update() {
    const runs = await Promise.all(ids.split(",").map(describe));
    if (!signal.aborted && !page.firstChild) page.append(plots(runs, signal, () => 0));
  }
  poll(signal, 3, update, { watchesConnection: true });
}
