// The dialog that starts a test. What was checked is what starts: any change needs a new check.

import { checkTest, getChannels, getLibrary, submitTest } from "./api.js";
import { byId, create, div, show } from "./dom.js";

/**
 * @typedef {object} Fields The form's elements, by their names in index.html.
 * @property {HTMLSelectElement} channel
 * @property {HTMLSelectElement} cell
 * @property {HTMLSelectElement} schedule
 * @property {HTMLInputElement} serial
 * @property {HTMLTextAreaElement} parameters
 * @property {HTMLButtonElement} cancel
 * @property {HTMLButtonElement} check
 * @property {HTMLButtonElement} confirm
 */

const dialog = /** @type {HTMLDialogElement} */ (byId("starting"));
const form = dialog.getElementsByTagName("form")[0];
const output = form.getElementsByTagName("output")[0];
const fields = /** @type {HTMLFormControlsCollection & Fields} */ (form.elements);

/**
 * Reads lines of NAME=VALUE.
 * @param {string} text
 */
function parseParameters(text) {
  const pairs = [];
  for (const line of text.split("\n")) {
    if (line.trim()) {
      const [name, ...rest] = line.split("=");
      pairs.push([name.trim(), rest.join("=").trim()]);
    }
  }
  return Object.fromEntries(pairs);
}

/** @returns {Api.Submission} */
function submission() {
  return {
    channel: fields.channel.value,
    cell: fields.cell.value,
    schedule: fields.schedule.value,
    serial: fields.serial.value,
    parameters: parseParameters(fields.parameters.value),
  };
}

/**
 * @param {string[]} lines
 * @param {number[]} flagged The positions of the lines that are shown as problems.
 */
function showLines(lines, flagged = []) {
  const elements = lines.map((line, index) => div(flagged.includes(index) ? "problem" : "", line));
  show(output, elements);
}

/** @param {unknown} problem An error, or a sentence. */
function showProblem(problem) {
  const text = problem instanceof Error ? problem.message : String(problem);
  show(output, div("problem", text));
}

function forgetCheck() {
  fields.confirm.disabled = true;
  showLines([]);
}

async function check() {
  if (!form.reportValidity()) {
    return;
  }
  const asked = submission();
  forgetCheck();
  showLines(["Checking on the simulated cell…"]);
  try {
    const result = await checkTest(asked);
    const formHasChanged = JSON.stringify(asked) !== JSON.stringify(submission());
    if (formHasChanged) {
      return;
    }
    showLines(result.lines, result.flagged_lines);
    fields.confirm.textContent = result.problems.length > 0 ? "Start anyway" : "Start";
    fields.confirm.disabled = false;
  } catch (error) {
    showProblem(error);
  }
}

/** @param {SubmitEvent} event */
async function start(event) {
  event.preventDefault();
  fields.confirm.disabled = true;
  try {
    const run = await submitTest(submission());
    location.hash = `#/run/${run.id}`;
    dialog.close();
  } catch (error) {
    showProblem(error);
  }
}

/**
 * @param {HTMLSelectElement} select
 * @param {string[]} choices
 */
function offer(select, choices) {
  const options = choices.map((choice) => create("option", {}, choice));
  show(select, create("option", { value: "" }, "Choose…"), options);
}

/** Opens the dialog, with the channels, cells and schedules that the server has. */
export async function openStartDialog() {
  forgetCheck();
  dialog.showModal();
  try {
    const [{ bench }, library] = await Promise.all([getChannels(), getLibrary()]);
    offer(fields.channel, bench.channels);
    offer(fields.cell, library.cells);
    offer(fields.schedule, library.schedules);
    if (!bench.up) {
      showProblem("No bench is up. Start one with 'cellbench up'.");
    }
  } catch (error) {
    showProblem(error);
  }
}

form.oninput = forgetCheck;
form.onsubmit = start;
fields.check.onclick = check;
fields.cancel.onclick = () => dialog.close();
