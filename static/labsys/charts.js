// Draws each <div class="chart"> from the JSON script inside it (see labsys/runs/charts.py).
import { CONFIG, axis, baseLayout, colour, palette, plain } from "./plots.js";

function traceOf(line, index) {
  const trace = { x: line.x, y: line.y, name: plain(line.name), mode: line.points ? "markers" : line.group || line.x.length > 80 ? "lines" : "lines+markers" };
  const muted = colour("muted");
  if (line.style === "band") {
    return { ...trace, mode: "lines", fill: "toself", fillcolor: `${muted}30`, line: { width: 0 }, hoverinfo: "skip" };
  }
  if (line.style === "guide") return { ...trace, mode: "lines", line: { color: muted, dash: "dash", width: 2 } };
  if (line.style) return { ...trace, mode: "lines", line: { color: colour(line.style), width: 1.5 } }; // a channel
  const dash = ["solid", "dash", "dot", "dashdot"][(line.dash ?? Math.floor(index / 8)) % 4];
  const color = palette()[(line.colour ?? index) % 8];
  return { ...trace, line: { color, width: 2, dash }, marker: { color, symbol: line.points } };
}

function draw(element) {
  const chart = JSON.parse(element.querySelector("script").textContent);
  const canvas = element.querySelector("div") ?? element.appendChild(document.createElement("div"));
  const label = (text) => ({ text: plain(text), textposition: "start", font: { size: 11, color: colour("muted") } });
  const rule = (tone) => ({ type: "line", line: { color: colour(tone), dash: "dot", width: 1.5 } });
  const shapes = (chart.marks ?? []).map((mark) => ({ ...rule("muted"), x0: mark.x, x1: mark.x, yref: "paper", y0: 0, y1: 1, label: { ...label(mark.text), textposition: "end", textangle: 0, xanchor: "left", yanchor: "top" } }));
  if (chart.limit != null) {
    shapes.push({ ...rule("bad"), xref: "paper", x0: 0, x1: 1, y0: chart.limit, y1: chart.limit, label: label(chart.limit_text ?? "Limit") });
  }
  // The lines of a group share a colour, and one entry in the legend.
  const leader = (line) => (line.group ? chart.lines.find((other) => other.group === line.group) : line);
  const measured = chart.lines.filter((line) => !line.style && leader(line) === line);
  const traces = chart.lines.map((line) => ({ ...traceOf(line, measured.indexOf(leader(line))), legendgroup: line.group, showlegend: leader(line) === line }));
  // An unseen point keeps the rules off the plot's edge.
  const xs = [...(chart.marks ?? []).map((mark) => mark.x), ...(chart.lines[0]?.x.slice(0, 1) ?? [])];
  const y = chart.limit ?? chart.lines[0]?.y[0];
  traces.push({ x: xs, y: xs.map(() => y), mode: "markers", opacity: 0, showlegend: false, hoverinfo: "skip" });
  const whole = chart.lines.every((line) => line.x.length < 12 && line.x.every(Number.isInteger) && Math.max(...line.x) - Math.min(...line.x) < 12);
  const layout = {
    ...baseLayout(),
    xaxis: axis(chart.x_title, whole && !chart.marks?.length ? { dtick: 1 } : {}),
    yaxis: axis(chart.y_title, chart.y_range ? { range: chart.y_range } : {}),
    shapes,
    showlegend: chart.legend ?? chart.lines.length > 1,
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
  };
  Plotly.react(canvas, traces, layout, { ...CONFIG, modeBarButtons: [["toImage"]] });
}

const drawAll = (selector) => document.querySelectorAll(selector).forEach(draw);
drawAll(".chart");
document.addEventListener("htmx:afterSettle", () => drawAll(".chart:not(:has(div))"));
document.addEventListener("htmx:beforeCleanupElement", ({ target }) => target.matches?.(".js-plotly-plot") && Plotly.purge(target));
document.addEventListener("themechange", () => drawAll(".chart"));
