// Test time as people read it, from months down to fractions of a second.

const STEPS_S = [0.01, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200]
  .concat([1, 2, 5, 7, 14, 28, 56, 112].map((days) => days * 86400));

export function clock(time_s, resolution_s = 1) {
  const decimals = resolution_s >= 1 ? 0 : resolution_s >= 0.1 ? 1 : 2;
  const rounded_s = Number(time_s.toFixed(decimals));
  const two = (number) => String(Math.floor(number)).padStart(2, "0");
  const days = Math.floor(rounded_s / 86400);
  if (resolution_s >= 86400) return `${days} d`;
  const seconds = resolution_s < 60 ? `:${(rounded_s % 60).toFixed(decimals).padStart(decimals ? 3 + decimals : 2, "0")}` : "";
  return `${days ? `${days} d ` : ""}${Math.floor(rounded_s / 3600) % 24}:${two((rounded_s / 60) % 60)}${seconds}`;
}

export function ticks([start_s, end_s], most) {
  const step_s = STEPS_S.find((step) => (end_s - start_s) / step <= most) ?? STEPS_S.at(-1);
  const tickvals = [];
  for (let n = Math.max(Math.ceil(start_s / step_s), 0); n * step_s <= end_s; n++) tickvals.push(n * step_s);
  const unit = step_s >= 86400 ? "days" : step_s >= 60 ? "h:min" : "h:min:s";
  return { tickvals, ticktext: tickvals.map((t) => clock(t, step_s)), unit };
}
