// Starting a test. What was checked is what starts: any change asks for a new check.

import { get, post } from "./api.js";
import { h, show } from "./dom.js";

const dialog = document.getElementById("starting");
const form = dialog.querySelector("form");
const [fields, output] = [form.elements, form.querySelector("output")];

function submission() {
  const pairs = fields.parameters.value.split("\n").filter((line) => line.trim()).map((line) => line.split(/=(.*)/));
  const parameters = Object.fromEntries(pairs.map(([name, value = ""]) => [name.trim(), value.trim()]));
  return { ...Object.fromEntries(["channel", "cell", "schedule", "serial"].map((key) => [key, fields[key].value])), parameters };
}

function say(lines, allAreProblems = false) {
  show(output, lines.map((line) => h(allAreProblems || /^(PROBLEM|WARNING)/.test(line) ? ".problem" : "", {}, line)));
}

function forgetCheck() {
  fields.confirm.disabled = true;
  say([]);
}

async function check() {
  const asked = submission();
  forgetCheck();
  say(["Checking on a simulated twin…"]);
  try {
    const result = await post("check", asked);
    if (JSON.stringify(asked) !== JSON.stringify(submission())) return;
    say(result.lines);
    fields.confirm.textContent = result.problems.length ? "Start anyway" : "Start";
    fields.confirm.disabled = false;
  } catch (error) {
    say([error.message], true);
  }
}

async function start(event) {
  event.preventDefault();
  fields.confirm.disabled = true;
  try {
    location.hash = `#/run/${(await post("runs", submission())).id}`;
    dialog.close();
  } catch (error) {
    say([error.message], true);
  }
}

export async function openStartDialog() {
  forgetCheck();
  dialog.showModal();
  try {
    const [{ bench }, library] = await Promise.all([get("channels"), get("library")]);
    for (const [name, choices] of Object.entries({ channel: bench.channels, cell: library.cells, schedule: library.schedules })) {
      show(fields[name], h("option", { value: "" }, "Choose…"), choices.map((choice) => h("option", {}, choice)));
    }
    if (!bench.up) say(["No bench is up. Start one with 'cellbench up'."], true);
  } catch (error) {
    say([error.message], true);
  }
}

form.oninput = forgetCheck;
form.onsubmit = start;
fields.check.onclick = () => form.reportValidity() && check();
fields.cancel.onclick = () => dialog.close();
