"use strict";

function draw(element) {
  const { data, layout } = JSON.parse(element.dataset.chart);
  element.removeAttribute("data-chart");
  Plotly.newPlot(element, data, layout, { responsive: true, displayModeBar: false, typesetMath: false });
}

// A chart in a folded section has no width yet, so it waits until the section opens.
function drawVisible() {
  for (const element of document.querySelectorAll("[data-chart]")) {
    if (!element.closest("details:not([open])")) draw(element);
  }
}

function find(event) {
  const wanted = event.target.value.trim().toLowerCase();
  let found = 0;
  for (const row of document.querySelectorAll("#people tbody tr")) {
    const names = Array.from(row.querySelectorAll("bdi"), (name) => name.textContent.toLowerCase());
    row.hidden = !names.some((name) => name.includes(wanted));
    found += !row.hidden;
  }
  document.getElementById("not-found").hidden = found > 0;
}

document.addEventListener("toggle", drawVisible, true);
document.getElementById("find").addEventListener("input", find);
drawVisible();
