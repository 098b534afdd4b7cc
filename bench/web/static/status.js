// What several pages need to know of a run.

/** @param {Api.RunSummary} run */
export function isLive(run) {
  return run.status === "running" || run.status === "paused";
}

/**
 * Says whether a run comes from the central database, which alone gives it a second number.
 * @param {Api.RunSummary} run
 */
export function isCentral(run) {
  return "local_id" in run;
}

/**
 * Names the PC that a central run comes from, and its number there.
 * @param {Api.RunSummary} run
 */
export function origin(run) {
  const text = `${run.computer} #${run.local_id}`;
  return run.fork_of ? `${text} (fork of ${run.fork_of})` : text;
}
