"use strict";

const MOST_UNLISTED = 10;
const unlisted = JSON.parse(document.getElementById("unlisted").textContent);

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

// Those too far down for the table, with an exact match first.
function findUnlisted(wanted) {
  const exact = [], partial = [];
  for (const [community, risk, ids] of wanted ? unlisted : []) {
    for (const id of ids) {
      const name = id.toLowerCase();
      if (name.includes(wanted)) (name === wanted ? exact : partial).push([id, community, risk]);
    }
  }
  return exact.concat(partial).slice(0, MOST_UNLISTED).map(([id, community, risk]) => {
    const isolated = (textContent) => Object.assign(document.createElement("bdi"), { textContent });
    const item = document.createElement("li");
    item.append(isolated(id), " of ", isolated(community), `: risk ${risk}`);
    return item;
  });
}

function find(event) {
  const wanted = event.target.value.trim().toLowerCase();
  let found = 0;
  for (const row of document.querySelectorAll("#people tbody tr")) {
    const names = Array.from(row.querySelectorAll("bdi"), (name) => name.textContent.toLowerCase());
    row.hidden = !names.some((name) => name.includes(wanted));
    found += !row.hidden;
  }
  const others = findUnlisted(wanted);
  document.getElementById("others").replaceChildren(...others);
  document.getElementById("not-found").hidden = found + others.length > 0;
}

document.addEventListener("toggle", drawVisible, true);
document.getElementById("find").addEventListener("input", find);
drawVisible();
