// The editor of written procedures: line numbers, the line of an error, and indenting after a colon.

const text = document.querySelector(".text-with-numbers textarea");
const numbers = document.querySelector(".text-with-numbers pre");
const saved = text.value;
let leaving = false;

function number() {
  const wrong = Number(document.querySelector("#fault").dataset.line);
  const lines = Array.from({ length: text.value.split("\n").length }, (_, index) => `${index + 1}\n`);
  const mark = Object.assign(document.createElement("mark"), { textContent: lines[wrong - 1] ?? "" });
  numbers.replaceChildren(lines.slice(0, Math.max(wrong - 1, 0)).join(""), mark, lines.slice(wrong || 0).join(""));
  numbers.scrollTop = text.scrollTop;
}

text.addEventListener("input", number);
text.addEventListener("scroll", () => (numbers.scrollTop = text.scrollTop));
text.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.isComposing) return;
  const line = text.value.slice(0, text.selectionStart).split("\n").pop();
  const indent = line.match(/^[ \t]*/)[0] + (/^\s*(repeat|every)\b.*:\s*$/i.test(line) ? "    " : "");
  // Unlike a change of the value, this keeps the browser's undo.
  if (indent && document.execCommand("insertText", false, `\n${indent}`)) event.preventDefault();
});
text.form.addEventListener("submit", () => (leaving = true));
window.addEventListener("beforeunload", (event) => !leaving && text.value !== saved && event.preventDefault());
document.addEventListener("htmx:afterSettle", number);
number();
