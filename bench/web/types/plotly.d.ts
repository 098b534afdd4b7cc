// The part of plotly that the page uses. index.html loads it as a global.

declare namespace Plotly {
  type Trace = Record<string, unknown>;

  /** What a zoom reports: a new range of the time axis, or a return to all of it. */
  interface Relayout {
    "xaxis.autorange"?: boolean;
    "xaxis.range[0]"?: number;
    "xaxis.range[1]"?: number;
  }

  /** An element that plotly has drawn in. */
  interface Plot extends HTMLElement {
    _dragging?: boolean;
    on(event: "plotly_relayout", listener: (change: Relayout) => void): void;
  }

  function react(
    element: HTMLElement,
    traces: Trace[],
    layout: object,
    config: object,
  ): Promise<Plot>;
  function purge(element: HTMLElement): void;
}
