// Shows a series in <div class="series-plot" data-url> and keeps it growing while the page has a [data-live] element.
// "#at=SECONDS" or "#span=START,END" in the address shows that spot. With data-main it shows only voltage,
// current and temperature, and lower. It may be loaded as a script or as a module.
(async () => {
  const [{ CONFIG }, { SeriesData }, { figure }] = await Promise.all(
    ["plots", "series-data", "series-figure"].map((name) => import(`/static/labsys/${name}.js`)),
  );
  const POLL_MS = 1000;

  async function show(element) {
    element.innerHTML = `<div class="actions">
        <button type="button" class="small" data-zoom="0.25" aria-label="Zoom in">+</button>
        <button type="button" class="small" data-zoom="4" aria-label="Zoom out">−</button>
        <button type="button" class="small" data-pan="-0.5" aria-label="Earlier">←</button>
        <button type="button" class="small" data-pan="0.5" aria-label="Later">→</button>
        <button type="button" class="small" data-all>Whole run</button>
        <label class="tick small" hidden><input type="checkbox"> Fit to the safety limits</label>
        <label class="tick small" ${"main" in element.dataset ? "hidden" : ""}><input type="checkbox" data-counters> Counters and flags</label>
        <span class="spacer"></span><span class="small muted" data-hint>Waiting for the first samples…</span>
      </div><div data-canvas></div>`;
    const [canvas, hint, tick] = ["[data-canvas]", "[data-hint]", "input"].map((selector) => element.querySelector(selector));
    const data = new SeriesData(element.dataset.url);
    const state = { range: null, limits: JSON.parse(element.dataset.limits || "{}"), mark_s: null, mainOnly: "main" in element.dataset };
    tick.parentElement.hidden = !Object.keys(state.limits).length;
    let view = null;
    let pressed = false;

    async function draw() {
      if (data.overview.end_s === null || pressed) return; // a redraw would end a drag
      const drawn = figure(data, { ...state, showLimits: tick.checked, width_px: element.clientWidth });
      const first = view === null;
      view = drawn.view;
      drawn.layout.xaxis.uirevision = view.join();
      canvas.style.height = `${drawn.layout.height}px`; // after a resize Plotly fills its box, which would collapse
      await Plotly.react(canvas, drawn.traces, drawn.layout, { ...CONFIG, doubleClick: false, displayModeBar: false });
      hint.textContent = data.shown.complete ? "Every sample is shown. Drag to zoom." : "Thinned, with every peak kept. Drag to zoom.";
      if (!first) return;
      canvas.on("plotly_relayout", (change) => "xaxis.range[0]" in change && zoom([change["xaxis.range[0]"], change["xaxis.range[1]"]]));
      canvas.on("plotly_doubleclick", () => zoom(null));
    }

    async function zoom(range) {
      state.range = range && range[1] - range[0] < data.overview.end_s ? range : null;
      await data.focus(state.range).catch((error) => (hint.textContent = error.message));
      await draw();
    }

    function followAddress() {
      const [, kind, first, second] = location.hash.match(/^#(at|span)=([\d.]+),?([\d.]*)$/) ?? [];
      if (!kind) return;
      const [start_s, end_s] = [Number(first), Number(second || first)];
      const room_s = kind === "at" ? Math.min(1800, data.overview.end_s / 20) : Math.max((end_s - start_s) * 0.05, 3);
      state.mark_s = kind === "at" ? start_s : null;
      element.scrollIntoView({ block: "center" });
      history.replaceState(null, "", location.pathname + location.search); // so that the same link works twice
      zoom([start_s - room_s, end_s + room_s]);
    }

    element.addEventListener("click", ({ target: { dataset } }) => {
      if (!view || !dataset) return;
      const [middle_s, half_s] = [(view[0] + view[1]) / 2, (view[1] - view[0]) / 2];
      const around = (centre_s, reach_s) => zoom([centre_s - reach_s, centre_s + reach_s]);
      if (dataset.zoom) around(middle_s, Math.max(half_s * dataset.zoom, 0.5));
      else if (dataset.pan) around(middle_s + 2 * half_s * dataset.pan, half_s);
      else if ("all" in dataset) zoom(null);
    });
    canvas.addEventListener("pointerdown", () => (pressed = true), true);
    for (const name of ["pointerup", "pointercancel"]) addEventListener(name, () => (pressed = false), true);
    tick.addEventListener("change", draw);
    element.querySelector("[data-counters]").addEventListener("change", async ({ target }) => {
      data.counters = target.checked;
      await data.load().catch((error) => (hint.textContent = error.message));
      await zoom(state.range);
    });
    document.addEventListener("themechange", draw);
    addEventListener("resize", draw); // the ticks and the bands' names depend on the width
    addEventListener("hashchange", followAddress);

    let live = Boolean(document.querySelector("[data-live]"));
    await data.load();
    await draw();
    followAddress();
    while (live) {
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
      if (document.hidden) continue;
      try {
        const wasLive = Boolean(document.querySelector("[data-live]")); // read first: the last points follow the end
        if (await data.extend()) await draw();
        live = wasLive;
      } catch (error) {
        hint.textContent = error.message;
      }
    }
    if (data.overview.end_s === null) hint.textContent = "No samples were recorded.";
  }

  document.querySelectorAll(".series-plot").forEach(show);
})();
