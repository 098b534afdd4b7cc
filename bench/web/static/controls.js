// The buttons on a run's page.

import { addNote, downloadLink, steer } from "./api.js";
import { create, div } from "./dom.js";
import { isCentral, isLive } from "./status.js";

/** @import { Action } from "./api.js" */

/** @type {Api.Status[]} A run that has ended so can be resumed or stopped. */
const ENDED_EARLY = ["tripped", "interrupted", "failed"];

/**
 * Makes a button that steers a run. If it has a question, the user must confirm that first.
 * @param {Api.RunInfo} run
 * @param {Action} action
 * @param {string} text
 */
function actionButton(run, action, text, { question = "", className = "" } = {}) {
  function onclick() {
    if (!question || confirm(question)) {
      steer(run.id, action);
    }
  }

  return create("button", { name: action, className, onclick }, text);
}

/** @param {Api.RunInfo} run */
function noteButton(run) {
  function onclick() {
    const text = prompt("Note");
    if (text) {
      addNote(run.id, { text });
    }
  }

  return create("button", { name: "note", onclick }, "Add a note");
}

/** @param {Api.RunInfo} run */
function steeringButtons(run) {
  const endedEarly = ENDED_EARLY.includes(run.status);
  const buttons = [];
  if (run.status === "running") {
    buttons.push(actionButton(run, "pause", "Pause"));
  } else if (run.status === "paused") {
    const text = run.prompt ? "Done, go on" : "Resume";
    buttons.push(actionButton(run, "resume", text, { className: "primary" }));
  } else if (run.waits_for_cell) {
    const question = "Is this run's cell in the holder? This starts the run.";
    const options = { question, className: "primary" };
    buttons.push(actionButton(run, "resume", "The cell is changed", options));
  } else if (endedEarly) {
    const question = "Is the cause fixed? This switches power on again.";
    buttons.push(actionButton(run, "resume", "Resume", { question }));
  }
  if (isLive(run)) {
    buttons.push(actionButton(run, "skip", "Skip step", { question: "End the present step now?" }));
  }
  if (isLive(run) || endedEarly || run.latch || run.status === "queued") {
    const question = `End run ${run.id} for good?`;
    buttons.push(actionButton(run, "stop", "Stop", { question, className: "danger" }));
  }
  buttons.push(noteButton(run));
  return buttons;
}

/**
 * Makes the row of buttons. A run in the central database can only be downloaded.
 * @param {Api.RunInfo} run
 */
export function controls(run) {
  return div(
    "buttons",
    isCentral(run) ? [] : steeringButtons(run),
    create("a", { className: "button", href: downloadLink(run.id, "data.csv") }, "Data"),
    create("a", { className: "button", href: downloadLink(run.id, "report.html") }, "Report"),
  );
}
