import { act, downloadLink, get, poll } from "./api.js";
import { cycleTable, drawFade } from "./cycles.js";
import { clock, fixed, h, meter, prefixFor, show, table } from "./dom.js";
import { plots } from "./plots.js";
import { isAsking, isCentral, isLive, tile, waitsForItsCell } from "./tile.js";

function controls(run) {
  const path = `runs/${run.id}`;
  const button = (text, action, question, kind = "") =>
    h(`button${kind}`, { name: action, onclick: () => (!question || confirm(question)) && act(`${path}/${action}`) }, text);
  const addNote = () => {
    const text = prompt("Note");
    if (text) act(`${path}/notes`, { text });
  };
  const broken = ["tripped", "interrupted", "failed"].includes(run.status);
  const changes = [
    run.status === "running" && button("Pause", "pause"),
    run.status === "paused" && button(isAsking(run) ? "Done, go on" : "Resume", "resume", "", ".primary"),
    waitsForItsCell(run) && button("The cell is changed", "resume", "Is this run's cell in the holder? This starts the run.", ".primary"),
    broken && button("Resume", "resume", "Is the cause mended? This switches power on again."),
    isLive(run) && button("Skip step", "skip", "End the present step now?"),
    (isLive(run) || broken || run.latch || run.status === "queued") && button("Stop", "stop", `End run ${run.id} for good?`, ".danger"),
    h("button", { name: "note", onclick: addNote }, "Add a note"),
  ];
  return h(
    ".buttons",
    {},
    isCentral(run) ? [] : changes,
    h("a.button", { href: downloadLink(`${path}/data.csv`) }, "Data"),
    h("a.button", { href: downloadLink(`${path}/report.html`) }, "Report"),
  );
}

function cellBars(now) {
  if (!now || now.cell_voltages.length < 2) return null;
  return now.cell_voltages.map((voltage, k) => {
    const [soc, weakest] = [now.estimates[`Cell ${k + 1} SOC / 1`], now.estimates["Weakest Cell / 1"] === k + 1];
    const text = `${fixed(soc, 1, 100)} % · ${fixed(voltage, 3)} V${weakest ? " weakest" : ""}`;
    return h(weakest ? ".cell.weakest" : ".cell", {}, h("", {}, String(k + 1)), meter(soc), h("", {}, text));
  });
}

function scheduleLines(schedule, run) {
  const now = isLive(run) ? run.now : null;
  return schedule?.text.trimEnd().split("\n").map((line, k) => {
    const isHere = (place) => place.file === schedule.file && place.line === k + 1;
    const loop = now?.loops?.find(isHere);
    return h(now?.places?.some(isHere) ? ".current" : "", {}, line, loop && h("em", {}, `pass ${loop.pass}`));
  });
}

// An imported run has no cell file, so its largest step tells the size.
const sizeOf = (run, { steps }) => run?.now?.rated_capacity ?? Math.max(...steps.map((each) => each.charge_in + each.charge_out));

function tables({ steps, cycles, events, is_cycling }, [prefix, scale]) {
  const [lateEvents, lateSteps] = [events, steps].map((rows) => rows.toReversed());
  return [
    table(["Time", "Event"], lateEvents.map((each) => [clock(each.time), (each.kind === "note" ? "Note: " : "") + each.message]), (k) => lateEvents[k].level),
    table(
      ["Step", "", "Time", `${prefix}Ah`, "Ended by"],
      lateSteps.map((each) => [each.step, each.text, ...(each.reason ? [clock(each.duration), fixed(each.charge_in - each.charge_out, 4, scale)] : ["", ""]), each.reason]),
    ),
    is_cycling && cycleTable(cycles, [prefix, scale]),
  ];
}

export function runPage(page, signal, id) {
  const [head, buttons, graphs] = [h(""), h(""), h("")];
  const [cells, schedule, events, steps, cycles] = ["Cells", "Schedule", "Events", "Steps", "Cycles"].map((title) =>
    h(`section.card.${title.toLowerCase()}`, {}, h("h2", {}, title), h(".scroll")));
  const fade = h(".card.fade", { hidden: true });
  signal.addEventListener("abort", () => Plotly.purge(fade));
  page.append(head, buttons, graphs, fade, h(".columns", {}, cells, schedule, events, steps, cycles));
  let [run, details] = [null, null];

  function fill(section, content) {
    section.hidden = !content;
    show(section.lastChild, content || []);
  }
  async function updateState() {
    run = await get(`runs/${id}`);
    show(head, tile(`${run.bench} / ${run.channel}`, run, { wide: true }));
    show(buttons, controls(run));
    fill(cells, cellBars(run.now));
    fill(schedule, details && scheduleLines(details.schedule, run));
  }
  async function updateDetails() {
    details = await get(`runs/${id}/details`, 20);
    if (signal.aborted) return;
    if (!graphs.firstChild) graphs.append(plots([{ id, name: "", estimators: details.estimators }], signal, () => run?.now?.time ?? 0));
    const prefix = prefixFor(sizeOf(run, details));
    tables(details, prefix).forEach((content, k) => fill([events, steps, cycles][k], content));
    drawFade(fade, details.fade, prefix);
  }
  poll(signal, 0.3, updateState, { watchesConnection: true });
  poll(signal, 1, updateDetails);
}
