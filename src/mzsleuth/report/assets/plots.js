// The look of the figures, and safe text for Plotly, which reads a subset of HTML.

const [BLUE, ORANGE, GREEN, GREY, INK] = ["#0072B2", "#D55E00", "#009E73", "#999999", "#1c2530"];
const PALETTE = [BLUE, GREEN, "#CC79A7", "#56B4E9", "#7F3C8D", "#8A9A00", "#332288", "#117777"];
const LEGEND = { orientation: "h", x: 0, y: 1, yanchor: "bottom" };
const MOST_POINTS = 10000;

const safe = (text) => String(text).replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const shortened = (text, most = 60) => safe(text.length > most ? `${text.slice(0, most - 1)}…` : text);
const formulaLabel = (formula) =>
  formulaPieces(formula).map(([tag, text]) => (tag ? `<${tag}>${safe(text.replaceAll("-", "−"))}</${tag}>` : safe(text))).join("");

const axis = (title, more = {}) => ({
  title: { text: title, standoff: 6 }, automargin: true, gridcolor: "#edf0f3", zeroline: false, showline: true,
  linecolor: "#aab3bd", ticks: "outside", tickcolor: "#aab3bd", exponentformat: "power", ...more,
});

/** Draw or redraw. `onClick` gets the `customdata` of the clicked point. */
async function plot(host, traces, layout, onClick) {
  const figure = await Plotly.react(host, traces, {
    font: { family: "system-ui, Segoe UI, Arial, sans-serif", size: 12, color: INK },
    margin: { l: 55, r: 12, t: 30, b: 42 },
    legend: { ...LEGEND },
    hovermode: "closest",
    hoverlabel: { bgcolor: "white", font: { color: INK } },
    ...layout,
  }, {
    responsive: true,
    displaylogo: false,
    showTips: false,
    // Named one by one, so that no button that uploads a figure can appear.
    modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "resetScale2d", "toImage"]],
    toImageButtonOptions: { format: "svg", filename: host.id || "figure" },
  });
  figure.removeAllListeners("plotly_click");
  if (onClick) {
    figure.on("plotly_click", ({ points }) => points[0].customdata != null && onClick(points[0].customdata));
  }
}

/** Draw after the browser has had a turn, so that plots further down do not hold up the top of the page. */
async function plotLater(...parts) {
  await new Promise((resolve) => setTimeout(resolve, 20));
  return plot(...parts);
}

/** A range round the values. With it Plotly can move a label without drawing every point again. */
function rangeRound(values) {
  if (!values.length) return [0, 1];
  const [low, high] = [smallest(values), largest(values)];
  const margin = 0.06 * (high - low) || 0.01;
  return [low - margin, high + margin];
}

/** One marker a row. `x`, `y` and `text` are functions of the row. */
const points = (rows, x, y, text, more) => ({
  type: "scatter", mode: "markers", x: rows.map(x), y: rows.map(y), text: rows.map(text), hoverinfo: "text",
  customdata: rows.map((row) => row.at), ...more,
});

const curve = (x, y, color, more = {}) => ({ type: "scatter", mode: "lines", x, y, line: { color, width: 1.5 }, ...more });

/** Separate strokes as one trace, each [x0, y0, x1, y1]. */
const strokes = (segments, color, more = {}) =>
  curve(segments.flatMap(([x0, , x1]) => [x0, x1, null]), segments.flatMap(([, y0, , y1]) => [y0, y1, null]), color, { hoverinfo: "skip", ...more });

const pointer = (x, y, text) => ({
  x, y, text, arrowhead: 0, arrowwidth: 1.2, arrowcolor: INK, ax: 0, ay: -26, standoff: 3, bgcolor: "rgba(255,255,255,0.85)",
});
