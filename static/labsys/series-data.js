// The points of one series that the browser holds: an overview of it all, and detail for the window in view.

const OVERVIEW_SLOTS = 1000;
const MAX_POINTS = 12000; // a curve's; beyond this the overview is fetched anew, thinned

export class SeriesData {
  constructor(url) {
    this.url = url;
    this.overview = { curves: {}, steps: [], end_s: null };
    this.detail = null;
    this.asked = 0;
    this.counters = false; // whether the clocks and counters are fetched too
  }

  async fetch(query) {
    if (this.counters) query = { ...query, counters: 1 };
    const response = await fetch(`${this.url}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(20000) });
    if (!response.ok || response.redirected) throw new Error(`The curves could not be fetched (${response.status}).`);
    return response.json();
  }

  async load() {
    this.overview = await this.fetch({ slots: OVERVIEW_SLOTS });
  }

  // Only new points cross the wire. Returns whether there were any.
  async extend() {
    const after = this.overview.end_s;
    if (after === null || (this.overview.curves.voltage_v?.t.length ?? 0) > MAX_POINTS) {
      await this.load();
      return this.overview.end_s !== after;
    }
    const news = await this.fetch({ after, slots: 100 });
    if (news.end_s === null) return false;
    append(this.overview, news);
    if (this.detail && this.detail.to_s > after) append(this.detail, news);
    return true;
  }

  async focus(range) {
    const ticket = ++this.asked;
    const detail = range && (await this.fetch({ start: range[0], end: range[1], slots: OVERVIEW_SLOTS }));
    if (ticket === this.asked) this.detail = detail && { ...detail, to_s: range[1] };
  }

  get shown() {
    return this.detail ?? this.overview;
  }

  // The detail, with the overview at both sides so that panning never shows a void.
  curve(name) {
    const coarse = this.overview.curves[name];
    const fine = this.detail?.curves[name];
    if (!fine?.t.length) return { t: [...coarse.t], y: [...coarse.y] };
    const before = coarse.t.findLastIndex((t) => t < fine.t[0]) + 1;
    const after = coarse.t.findLastIndex((t) => t <= fine.t.at(-1)) + 1;
    const joined = (key) => [...coarse[key].slice(0, before), ...fine[key], ...coarse[key].slice(after)];
    return { t: joined("t"), y: joined("y") };
  }
}

function append(held, news) {
  for (const [name, curve] of Object.entries(news.curves)) {
    const target = (held.curves[name] ??= { ...curve, t: [], y: [] });
    const first = curve.t.findIndex((t) => t > (target.t.at(-1) ?? -Infinity));
    if (first < 0) continue;
    target.t.push(...curve.t.slice(first));
    target.y.push(...curve.y.slice(first));
  }
  const firstNew = news.steps?.[0]?.count ?? Infinity; // the step under way comes again, and may have been interrupted
  held.steps = held.steps && news.steps && [...held.steps.filter((step) => step.count < firstNew), ...news.steps];
  if (held.steps?.length > 200) held.steps = null;
  held.complete &&= news.complete;
  held.end_s = news.end_s;
}
