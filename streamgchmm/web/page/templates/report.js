
const MOST_FOUND = 20;
const DAY_MS = 86400000;
const everyone = JSON.parse(document.getElementById("everyone").textContent);
const several = new Set(everyone.map(([community]) => community)).size > 1;
const box = document.getElementById("find");
const results = document.getElementById("found");

// These are the rules of search.py, which explains them.
const plain = (text) =>
  text.replaceAll("\xb4", "").normalize("NFKD").replace(/[\u0300-\u036f'`\u2018\u2019\u02bc]/g, "").toLowerCase();
const wordsOf = (text) => text.match(/[\p{L}\p{N}]+/gu) ?? [];
const hasWhole = (code, words) => words.some((word) => word === code || word.match(/[0-9]+/g)?.includes(code));

function isMatch(words, { id, name, where, role }) {
  const text = plain(`${id} ${name} ${where} ${role}`);
  if (!words.length || !words.every((word) => text.includes(word))) return false;
  const place = wordsOf(plain(where));
  return words.every(
    (word, n) => !/[0-9]/.test(word) || hasWhole(word, place.includes(words[n - 1]) ? place : wordsOf(text)),
  );
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// An exact id comes first. Part of an id counts only if nothing else matches.
function matches(wanted) {
  const exact = [], matching = [], partOfId = [], words = wordsOf(wanted);
  for (const [community, risk, people] of everyone) {
    for (const each of people) {
      const [id, name = "", where = "", role = "", href = ""] = [each].flat();
      const person = { id, name, where, role, href, community, risk };
      if (plain(id) === wanted) exact.push(person);
      else if (isMatch(words, person)) matching.push(person);
      else if (plain(id).includes(wanted)) partOfId.push(person);
    }
  }
  return exact.length || matching.length ? exact.concat(matching) : partOfId;
}

function row({ id, name, where, role, href, community, risk }) {
  const who = element("bdi", {}, name || id);
  const more = [where, role, name && id, several && community].filter(Boolean);
  const parts = more.flatMap((text) => [" · ", element("bdi", {}, text)]);
  return element("li", {}, href ? element("a", { href }, who) : who, ...parts, `: risk ${risk}`);
}

function find() {
  const wanted = plain(box.value.trim());
  const found = wanted ? matches(wanted) : [];
  const rows = found.slice(0, MOST_FOUND).map(row);
  if (found.length > MOST_FOUND) {
    const count = found.length.toLocaleString("en-GB");
    rows.push(element("li", { className: "note" }, `These are ${MOST_FOUND} of ${count}. Type more to narrow it down.`));
  }
  results.replaceChildren(...(rows.length ? rows : [element("li", {}, "Nobody matches.")]));
  results.hidden = !wanted;
}

// A file cannot know when it will be opened.
function warnIfOld() {
  for (const warning of document.querySelectorAll("[data-for-day]")) {
    const days = Math.floor((Date.now() - new Date(`${warning.dataset.forDay}T00:00`)) / DAY_MS);
    warning.textContent = `Out of date: this list was for ${days > 1 ? `${days} days ago` : "yesterday"}.`;
    warning.hidden = days < 1;
  }
}

box.addEventListener("input", find);
addEventListener("hashchange", () => {
  box.value = "";
  find();
});
document.addEventListener("visibilitychange", warnIfOld);
warnIfOld();
