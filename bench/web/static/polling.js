// Polling that outlasts a restart of the server, and the banner that says when nothing is live.

import { Refusal } from "./api.js";
import { byId } from "./dom.js";

const RETRY_SECONDS = 1;

let lastAnswered = new Date();

/** @param {number} seconds */
export function sleep(seconds) {
  return new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
}

/** @param {unknown} error Of the latest update, or null if that worked. */
function showConnection(error) {
  const banner = byId("offline");
  if (!error) {
    lastAnswered = new Date();
  } else if (error instanceof Refusal) {
    banner.textContent = error.message;
  } else {
    const since = lastAnswered.toLocaleTimeString();
    banner.textContent = `No answer from the server since ${since}. Nothing here is live.`;
  }
  banner.hidden = !error;
  document.body.classList.toggle("offline", Boolean(error));
}

/**
 * Calls `update` again and again, until `signal` aborts.
 *
 * Each page has one poll that watches the connection: it keeps its pace, and its failures show in
 * the banner. Any other is called less often if it is slow.
 * @param {AbortSignal} signal
 * @param {number} seconds The pause between two calls.
 * @param {() => Promise<void>} update
 */
export async function poll(signal, seconds, update, { watchesConnection = false } = {}) {
  while (!signal.aborted) {
    const began = performance.now();
    let error = null;
    try {
      await update();
    } catch (caught) {
      error = caught;
    }
    if (watchesConnection && !signal.aborted) {
      showConnection(error);
    }
    if (error) {
      await sleep(RETRY_SECONDS);
    } else if (watchesConnection) {
      await sleep(seconds);
    } else {
      const secondsTaken = (performance.now() - began) / 1000;
      await sleep(Math.max(seconds, 2 * secondsTaken));
    }
  }
}
