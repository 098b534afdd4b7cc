// The look that all plots share.

const COLOURS = [
  "#2f7ef2",
  "#f08a24",
  "#22a56e",
  "#d6456d",
  "#8c62d9",
  "#19a5b8",
  "#a58a1b",
  "#7a8694",
];
const TRANSPARENT = "#0000";

export const GREY = COLOURS.length - 1; // a number for `lineColour`
export const MARGIN = { t: 28, r: 12, b: 44, l: 52 };
export const CONFIG = { responsive: true, displayModeBar: false, showTips: false };

/** @param {number} number */
export function lineColour(number) {
  return COLOURS[number % COLOURS.length];
}

/**
 * Escapes a user's text, since plotly reads some HTML in titles and names.
 * @param {string} text
 */
export function asText(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
}

/** @param {string} name Of a variable in style.css. */
function themeColour(name) {
  return getComputedStyle(document.body).getPropertyValue(name);
}

export function baseAxis() {
  return { gridcolor: themeColour("--rule"), zeroline: false, automargin: true };
}

export function baseLayout() {
  return {
    margin: { ...MARGIN },
    uirevision: "kept", // so that a redraw keeps what the user has hidden
    font: { color: themeColour("--quiet") },
    paper_bgcolor: TRANSPARENT,
    plot_bgcolor: TRANSPARENT,
  };
}
