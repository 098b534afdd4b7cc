// The server's JSON API, as a function for each route. `Api` is declared in ../types/api.d.ts.

// How long an answer is waited for, in seconds.
const QUICK_TIMEOUT = 4;
const SLOW_TIMEOUT = 20; // for a long run's data
const ACTION_TIMEOUT = 120; // for a dry run, or for switching outputs off

/** @typedef {"pause" | "resume" | "skip" | "stop"} Action */

/** The server answered, and said no. The message is its reason. */
export class Refusal extends Error {}

/** Keeps the token from the link that `serve` printed, and takes it out of the address bar. */
export function keepTokenFromLink() {
  const linked = new URLSearchParams(location.search).get("token");
  if (linked) {
    localStorage.setItem("token", linked);
    history.replaceState(null, "", location.pathname + location.hash);
  }
}

function token() {
  return localStorage.getItem("token") ?? "";
}

/**
 * Gives a route's reply, or throws a Refusal.
 * @param {string} path
 * @param {RequestInit} options
 * @param {number} timeout
 */
async function call(path, options, timeout) {
  const headers = { Authorization: `Bearer ${token()}`, "Content-Type": "application/json" };
  const signal = AbortSignal.timeout(1000 * timeout);
  const response = await fetch(`api/${path}`, { ...options, headers, signal });
  const body = await response.json();
  if (response.ok) {
    return body;
  }
  throw new Refusal(typeof body.detail === "string" ? body.detail : "The server refused that.");
}

/** @param {string} path */
function get(path, timeout = QUICK_TIMEOUT) {
  return call(path, {}, timeout);
}

/** @param {string} path */
function post(path, body = {}) {
  return call(path, { method: "POST", body: JSON.stringify(body) }, ACTION_TIMEOUT);
}

/**
 * Asks for a change, and tells the user if it was not made.
 * @param {string} path
 */
async function postOrAlert(path, body = {}) {
  try {
    await post(path, body);
  } catch (error) {
    if (error instanceof Refusal) {
      alert(error.message);
    } else {
      alert("The server did not answer, so that may not have been done.");
    }
  }
}

/** @returns {Promise<Api.AboutReply>} */
export function getAbout() {
  return get("about");
}

/** @returns {Promise<Api.ChannelsReply>} */
export function getChannels() {
  return get("channels");
}

/** @returns {Promise<Api.LibraryReply>} */
export function getLibrary() {
  return get("library");
}

/** @returns {Promise<Api.RunSummary[]>} */
export function getRuns() {
  return get("runs");
}

/**
 * @param {number | string} id
 * @returns {Promise<Api.RunInfo>}
 */
export function getRun(id) {
  return get(`runs/${id}`);
}

/**
 * @param {number | string} id
 * @returns {Promise<Api.DetailsReply>}
 */
export function getDetails(id) {
  return get(`runs/${id}/details`, SLOW_TIMEOUT);
}

/**
 * Gives a run's details with only the last row of each table.
 * @param {number | string} id
 * @returns {Promise<Api.DetailsReply>}
 */
export function getBriefDetails(id) {
  return get(`runs/${id}/details?last=1`);
}

/**
 * @param {number | string} id
 * @param {string[]} labels The columns to fetch.
 * @param {number} points The most stretches to divide the time into.
 * @param {number[] | null} range The first and the last test time, in seconds. Null is all.
 * @returns {Promise<Api.SeriesReply>}
 */
export function getSeries(id, labels, points, range) {
  const query = new URLSearchParams({ points: String(points) });
  for (const label of labels) {
    query.append("label", label);
  }
  if (range) {
    query.set("start", String(range[0]));
    query.set("stop", String(range[1]));
  }
  return get(`runs/${id}/series?${query}`, SLOW_TIMEOUT);
}

/**
 * @param {Api.Submission} submission
 * @returns {Promise<Api.CheckReply>}
 */
export function checkTest(submission) {
  return post("check", submission);
}

/**
 * @param {Api.Submission} submission
 * @returns {Promise<Api.RunSummary>}
 */
export function submitTest(submission) {
  return post("runs", submission);
}

/**
 * @param {number} id
 * @param {Action} action
 */
export function steer(id, action) {
  return postOrAlert(`runs/${id}/${action}`);
}

/**
 * @param {number} id
 * @param {Api.NoteBody} note
 */
export function addNote(id, note) {
  return postOrAlert(`runs/${id}/notes`, note);
}

export function stopEverything() {
  return postOrAlert("stop-everything");
}

/**
 * Gives the address of a run's file. It holds the token, since a link cannot set a header.
 * @param {number} id
 * @param {"data.csv" | "report.html"} file
 */
export function downloadLink(id, file) {
  return `api/runs/${id}/${file}?token=${encodeURIComponent(token())}`;
}
