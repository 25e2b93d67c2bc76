/** Plotly, in the page's colours. Series differ in dash, marker or hatching as well. */

const style = getComputedStyle(document.documentElement);

/** @param {"text" | "muted" | "line" | "panel" | "raised" | "good" | "ask" | "drive" | "bad"} name */
export const colour = (name) => style.getPropertyValue(`--${name}`).trim();

/** @param {object} [settings] */
export const axis = (settings) => ({
  gridcolor: colour("line"),
  zerolinecolor: colour("line"),
  fixedrange: true,
  automargin: true,
  ...settings,
});

/** @param {string} id @param {object[]} traces @param {object} layout */
export function plot(id, traces, layout) {
  const shared = {
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: colour("muted"), family: "system-ui, sans-serif" },
    margin: { l: 48, r: 12, t: 30, b: 28 },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x unified",
    hoverlabel: { bgcolor: colour("raised"), font: { color: colour("text") } },
    barmode: "stack",
  };
  const { Plotly } = /** @type {any} */ (window);
  return Plotly.newPlot(id, traces, { ...shared, ...layout }, { responsive: true, displayModeBar: false });
}
