// Shows only the ratings that the chemistry and the ticked tests need. What has been typed is never hidden.
const form = document.getElementById("ratings");
const ALWAYS = `maker name chemistry cells min_voltage_v max_voltage_v max_discharge_current_a max_charge_current_a
  min_temperature_c max_temperature_c charge_method`.split(/\s+/);

function showWhatIsNeeded() {
  const chemistry = form.elements.chemistry.value;
  for (const standard of form.querySelectorAll("[data-chemistries]")) {
    standard.hidden = Boolean(chemistry) && !standard.dataset.chemistries.split(" ").includes(chemistry);
  }
  const offered = [...form.querySelectorAll("[data-chemistries]:not([hidden]) [data-ratings]")];
  const ticked = offered.filter((box) => box.checked);
  const needed = new Set([...ALWAYS, ...(ticked.length ? ticked : offered).flatMap((box) => box.dataset.ratings.split(" "))]);
  for (const rating of form.querySelectorAll("[data-rating]")) {
    const typed = [...rating.querySelectorAll("input:not([type=checkbox]), select")].some((input) => input.value);
    rating.hidden = !typed && !needed.has(rating.dataset.rating);
  }
  for (const group of form.querySelectorAll("[data-group]")) group.hidden = !group.querySelector("[data-rating]:not([hidden])");
}

form.addEventListener("change", showWhatIsNeeded);
showWhatIsNeeded();
