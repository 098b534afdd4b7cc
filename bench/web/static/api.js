// The server's JSON API, and polling that outlasts a restart of it.

const linked = new URLSearchParams(location.search).get("token");
if (linked) {
  localStorage.setItem("token", linked);
  history.replaceState(null, "", location.pathname + location.hash);
}
const token = () => localStorage.getItem("token") ?? "";

async function call(path, options, seconds) {
  const headers = { Authorization: `Bearer ${token()}`, "Content-Type": "application/json" };
  const response = await fetch(`api/${path}`, { ...options, headers, signal: AbortSignal.timeout(1000 * seconds) });
  const body = await response.json();
  if (response.ok) return body;
  const detail = typeof body.detail === "string" ? body.detail : "The server refused that.";
  throw Object.assign(new Error(detail), { isRefusal: true });
}

export const get = (path, seconds = 4) => call(path, {}, seconds);
export const post = (path, body) => call(path, { method: "POST", body: JSON.stringify(body ?? {}) }, 120);
export const downloadLink = (path) => `api/${path}?token=${encodeURIComponent(token())}`;

export async function act(path, body) {
  try {
    await post(path, body);
  } catch (error) {
    alert(error.isRefusal ? error.message : "The server did not answer, so that may not have been done.");
  }
}

let lastHeard = new Date();

function showConnection(error) {
  const banner = document.getElementById("offline");
  if (!error) lastHeard = new Date();
  else if (error.isRefusal) banner.textContent = error.message;
  else banner.textContent = `No answer from the server since ${lastHeard.toLocaleTimeString()}. Nothing here is live.`;
  banner.hidden = !error;
  document.body.classList.toggle("offline", Boolean(error));
}

// Calls `update` until `signal` aborts. One that is slow is called less often.
export async function poll(signal, seconds, update, { watchesConnection = false } = {}) {
  while (!signal.aborted) {
    const began = performance.now();
    const error = await update().then(() => null, (problem) => problem);
    if (watchesConnection && !signal.aborted) showConnection(error);
    const pause = error ? 1000 : Math.max(1000 * seconds, watchesConnection ? 0 : 2 * (performance.now() - began));
    await new Promise((wake) => setTimeout(wake, pause));
  }
}
