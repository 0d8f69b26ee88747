// Behaviour that markup asks for with data attributes; the content security policy forbids inline scripts.

document.addEventListener("submit", (event) => {
  const question = event.submitter?.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});

document.addEventListener("change", (event) => {
  event.target.closest("form[data-submit-on-change]")?.requestSubmit();
});

document.addEventListener("click", (event) => {
  if (event.target.closest("[data-print]")) print();
  const filler = event.target.closest("[data-fill]");
  if (filler) {
    const field = document.querySelector(`[name="${filler.dataset.fill}"]`);
    field.value = filler.value;
    field.form.requestSubmit(field.form.querySelector("button[name]")); // as Enter would
  }
});

document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.closest("input, textarea, select")) return;
  event.preventDefault();
  document.getElementById("search")?.focus();
});

document.querySelector(".field.wrong :is(input, select, textarea)")?.focus();

// A part that the page fetches again stays folded or unfolded, as the reader left it.
const unfolded = new Map();
document.addEventListener("click", ({ target }) => {
  const details = target.closest("details[data-keep-open] > summary")?.parentElement;
  if (details) unfolded.set(details.id, !details.open);
});
document.addEventListener("htmx:afterSettle", () => unfolded.forEach((open, id) => document.getElementById(id)?.toggleAttribute("open", open)));

// A page that has lost the server must not look live.
function showConnection(online) {
  document.body.classList.toggle("offline", !online);
  document.getElementById("offline")?.toggleAttribute("hidden", online);
}

document.addEventListener("htmx:configRequest", (event) => (event.detail.timeout = 10000));
// htmx logs an error for a request that was dropped because the page is left or a newer one replaces it. It is none.
let dropping = false;
document.addEventListener("htmx:beforeSend", ({ detail: { xhr } }) => {
  const tidyUp = xhr.onabort;
  xhr.onabort = () => {
    const log = console.error;
    [dropping, console.error] = [true, () => {}];
    tidyUp();
    [dropping, console.error] = [false, log];
  };
});
document.addEventListener("htmx:afterRequest", ({ detail }) => {
  if (dropping || detail.requestConfig.triggeringEvent) return; // only polls speak for the connection
  showConnection(Boolean(detail.successful));
});
document.addEventListener("htmx:beforeSwap", ({ detail }) => {
  if (new URL(detail.xhr.responseURL).pathname !== "/login/") return;
  detail.shouldSwap = false; // the session has ended
  location.reload();
});
