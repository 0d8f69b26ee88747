// Builds the linked panels of a series: traces, axes, limits and step bands.
import { axis, baseLayout, colour, palette, plain } from "./plots.js";
import { clock, ticks } from "./test-time.js";

const PANELS = [
  { key: "voltage", title: "Voltage / V", unit: "V", channels: /^voltage_v$/, least: 0.02 },
  { key: "current", title: "Current / A", unit: "A", channels: /^current_a$/, least: 0.02 },
  { key: "temperature", title: "Temperature / °C", unit: "°C", channels: /^(ambient|probe_\d+)_c$/, least: 2 },
  { key: "cells", title: "Cell voltage / V", unit: "V", channels: /^cell_\d+_v$/, least: 0.01 },
];
const FEW_POINTS = 150; // then each sample gets a dot

const MOST_NAMED = 6; // curves of a panel whose names are written into it
const QUANTITIES = { V: "voltage", A: "current", "°C": "temperature", W: "power", Ah: "charge", Wh: "energy", Ω: "resistance" };

// Every other channel gets a panel too, which it shares with those of its source and unit.
function panelsFor(channels, curves) {
  const panels = PANELS.map((panel) => ({ ...panel, names: channels.filter((name) => panel.channels.test(name)) }));
  const others = new Map();
  for (const name of channels.filter((name) => !PANELS.some((panel) => panel.channels.test(name)))) {
    const { title, unit, y } = curves[name];
    const fromPack = name.startsWith("bms_");
    const isFlag = !unit && y.every((value) => value === 0 || value === 1);
    let group = title;
    if (fromPack && isFlag) group = "BMS flags";
    else if (/^bms_(dis)?charge_limit_a$/.test(name)) group = "BMS limits";
    else if (fromPack && QUANTITIES[unit] && !/^bms_(voltage_v|current_a)$/.test(name)) group = unit === "V" && /cell/.test(name) ? "BMS cells" : `BMS ${QUANTITIES[unit]}s`;
    else if (unit === "Ah") group = "Counters";
    if (!others.has(group + unit)) others.set(group + unit, { key: "other", group, unit, least: unit === "V" ? 0.02 : 1.2, stepped: !unit, names: [] });
    others.get(group + unit).names.push(name);
  }
  for (const panel of others.values()) {
    const title = panel.names.length > 1 ? panel.group : curves[panel.names[0]].title;
    panels.push({ ...panel, title: plain(panel.unit ? `${title} / ${panel.unit}` : title) });
  }
  return panels.filter((panel) => panel.names.length);
}

function styleOf(panel, channel, index) {
  if (panel.key === "other") return { color: palette()[index % 8], width: 1.3, shape: panel.stepped ? "hv" : "linear" };
  if (channel === "ambient_c") return { color: colour("muted"), dash: "dot", width: 1.3 };
  return { color: panel.key === "cells" ? palette()[index % 8] : colour(panel.key), width: panel.key === "cells" ? 1 : 1.6 };
}

function valueRange(curves, [start_s, end_s], panel, limits) {
  let [low, high] = limits ?? [Infinity, -Infinity];
  for (const { t, y } of curves) {
    y.forEach((value, row) => {
      if ((t[row + 1] ?? t[row]) < start_s || (t[row - 1] ?? t[row]) > end_s) return;
      [low, high] = [Math.min(low, value), Math.max(high, value)];
    });
  }
  if (low > high) return [0, 1];
  const room = Math.max((high - low) * 0.1, (panel.least - (high - low)) / 2);
  return [low - room, high + room];
}

function bands(steps, [start_s, end_s], last_s, width_px) {
  const merged = (steps ?? []).filter((step, index) => step.role !== steps[index - 1]?.role || step.void || steps[index - 1].void);
  return merged.flatMap((step, index) => {
    const [x0, x1] = [Math.max(step.start_s, start_s), Math.min(merged[index + 1]?.start_s ?? last_s, end_s)];
    if (x1 <= x0) return [];
    const tone = step.void ? "bad" : { rest: null, charge: "good", prepare: "muted" }[step.role];
    const name = step.void ? `${step.role} (void)` : step.role;
    const fits = ((x1 - x0) / (end_s - start_s)) * width_px > 7 * name.length;
    const label = { text: fits ? plain(name) : "", textposition: "top center", yanchor: "bottom", padding: 2, font: { size: 11, color: colour("muted") } };
    const fillcolor = tone === null ? "rgba(0,0,0,0)" : `${colour(tone ?? "busy")}16`;
    return [{ type: "rect", layer: "below", yref: "paper", x0, x1, y0: 0, y1: 1, fillcolor, line: { width: 0 }, label }];
  });
}

// No line joins an interrupted step to the next: nothing was measured in between.
function broken({ t, y }, steps) {
  const resumed_s = (steps ?? []).filter((_, index) => steps[index - 1]?.interrupted).map((step) => step.start_s);
  for (const time_s of resumed_s) {
    const row = t.findIndex((sample_s) => sample_s > time_s);
    if (row > 0) [t, y] = [[...t.slice(0, row), time_s, ...t.slice(row)], [...y.slice(0, row), null, ...y.slice(row)]];
  }
  return { t, y };
}

export function figure(data, { range, limits, showLimits, mark_s, mainOnly, width_px }) {
  const all = data.overview.curves;
  const isQuiet = (name) => name === "bms_stop" && !data.counters && !all[name].y.includes(1);
  const panels = panelsFor(Object.keys(all).filter((name) => all[name].t.length && !isQuiet(name)), all)
    .filter((panel) => !mainOnly || ["voltage", "current", "temperature"].includes(panel.key));
  const first_s = data.overview.curves.voltage_v.t[0];
  const view = range ?? [Math.min(first_s, 0) || (first_s < 120 ? 0 : first_s), Math.max(data.overview.end_s, first_s + 1)];
  const steps = data.shown.steps;
  const { unit, ...marks } = ticks(view, Math.max(width_px / 110, 3));
  const layout = {
    ...baseLayout(),
    margin: { l: 64, r: 12, t: 26, b: 44 },
    showlegend: false,
    hovermode: "x",
    hoversubplots: "axis",
    uirevision: "keep",
    xaxis: axis(`Test time / ${unit}`, { ...marks, range: [...view], anchor: panels.length > 1 ? `y${panels.length}` : "y" }),
    shapes: bands(steps, view, data.overview.end_s, width_px),
    annotations: [],
  };
  const traces = panels.flatMap((panel, place) => {
    const yaxis = place ? `y${place + 1}` : "y";
    const names = panel.names;
    const curves = names.map((name) => data.curve(name));
    const domain = [1 - (place + 1) / panels.length + Math.min(0.025, 0.1 / panels.length), 1 - place / panels.length];
    const bounds = limits[panel.key];
    const values = valueRange(curves, view, panel, showLimits ? bounds : null);
    layout[yaxis.replace("y", "yaxis")] = axis(panel.title, { domain, range: values, fixedrange: true, automargin: false });
    for (const y of (bounds ?? []).filter((bound) => bound >= values[0] && bound <= values[1])) {
      const label = { text: `trip at ${+y.toPrecision(4)} ${panel.unit}`, textposition: "end", font: { size: 10, color: colour("bad") } };
      label.yanchor = y > (values[0] + values[1]) / 2 ? "top" : "bottom"; // towards the middle, or the panel's edge cuts it off
      layout.shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, yref: yaxis, y0: y, y1: y, line: { color: colour("bad"), dash: "dot", width: 1 }, label });
    }
    if (panel.key === "other" && names.length > 1 && names.length <= MOST_NAMED) {
      const text = names.map((name, index) => `<span style="color:${palette()[index]}">${plain(all[name].title)}</span>`).join("   ");
      layout.annotations.push({ text, xref: "paper", yref: "paper", x: 0, y: domain[1], xanchor: "left", yanchor: "top", showarrow: false, font: { size: 11 } });
    }
    return curves.map((curve, index) => {
      const { t, y } = broken(curve, steps);
      const few = data.shown.complete && t.filter((time_s) => time_s >= view[0] && time_s <= view[1]).length < FEW_POINTS;
      const trace = { x: t, y, yaxis, name: plain(all[names[index]].title), mode: few ? "lines+markers" : "lines", marker: { size: 4 } };
      trace.line = styleOf(panel, names[index], index);
      trace.hovertemplate = `${trace.name} %{y:.5~g} ${panel.unit}${place ? "" : "<br>%{text}"}<extra></extra>`;
      if (!place) trace.text = t.map((time_s) => `${clock(time_s, view[1] - view[0] < 120 ? 0.1 : 1)} ${plain(steps?.findLast((step) => step.start_s < time_s)?.text ?? "")}`);
      return trace;
    });
  });
  if (mark_s !== null) layout.shapes.push({ type: "line", x0: mark_s, x1: mark_s, yref: "paper", y0: 0, y1: 1, line: { color: colour("bad"), width: 2 } });
  layout.height = 70 + (mainOnly ? 125 : Math.max(Math.min(160, 1700 / panels.length), 110)) * panels.length;
  return { traces, layout, view };
}
