// Asks for the chemistry and the standards first, then shows only the ratings that those need.
// A field that has held a value or shows an error is never hidden, so nothing is saved unseen.
const form = document.getElementById("ratings");
const needs = JSON.parse(document.getElementById("needed-ratings").textContent);
const all = (selector, within = form) => [...within.querySelectorAll(selector)];
const inUse = new Set();

function isInUse(part) {
  const filled = all("input, select", part).some((input) => (input.type === "checkbox" ? input.checked : input.value));
  if (filled || part.querySelector(".error")) inUse.add(part);
  return inUse.has(part);
}

function showWhatIsNeeded() {
  const chemistry = needs.chemistries[form.elements.chemistry.value];
  const showAll = form.elements.show_all.checked;
  const unused = chemistry && !showAll ? chemistry.unused : [];

  const boxes = all("[name=standards]");
  const offered = boxes.filter((box) => chemistry?.standards.includes(box.value));
  for (const box of boxes) box.closest("div").hidden = !offered.includes(box);
  const standards = document.getElementById("standards");
  standards.hidden = !chemistry && !showAll && !standards.querySelector(".error");
  const ticked = offered.filter((box) => box.checked);
  const needed = ticked.flatMap((box) => needs.standards[box.value]).filter((key) => !unused.includes(key));

  for (const rating of all("[data-rating]")) {
    rating.hidden = !(isInUse(rating) || showAll || needed.includes(rating.dataset.rating));
  }
  for (const group of all("[data-group]")) group.hidden = !group.querySelector("[data-rating]:not([hidden])");
  for (const heading of all("th[data-column]")) {
    const cells = all(`[data-column=${heading.dataset.column}]`, heading.closest("table"));
    const hidden = !cells.some(isInUse) && unused.includes(heading.dataset.column);
    for (const cell of cells) cell.hidden = hidden;
  }
  for (const option of form.elements.charge_method.options) {
    const suits = !option.value || !chemistry || chemistry.presets.includes(option.value);
    option.hidden = option.disabled = !suits && !option.selected; // Safari shows hidden options
  }
  document.getElementById("lithium-limits").hidden = form.elements.chemistry.value !== "li-ion";

  let next = "A rating that you leave empty can also be given when a test starts.";
  if (!ticked.length && !showAll) next = "Tick a standard to see the ratings that it needs.";
  if (!chemistry) next = "Choose the chemistry. The form then asks only for what this battery needs.";
  document.getElementById("next-step").textContent = next;
}

form.addEventListener("change", showWhatIsNeeded);
showWhatIsNeeded();
