
const POLL_MS = 1000;
const PATIENCE_MS = 15000;
const offline = document.getElementById("offline");
const clock = (time) => time.toLocaleString("en-GB", { weekday: "short", hour: "2-digit", minute: "2-digit" });
let checked = new Date();

// The reader keeps their place: what they have unfolded, and where the keyboard is.
function replaceMain(main, fresh) {
  const twins = (root, like) =>
    Array.from(root.querySelectorAll(like.localName)).filter((other) => other.textContent === like.textContent);
  for (const details of main.querySelectorAll("details[open]")) {
    fresh.querySelector(`details[id="${CSS.escape(details.id)}"]`)?.setAttribute("open", "");
  }
  const focused = main.contains(document.activeElement) && document.activeElement;
  const same = focused && (twins(fresh, focused)[twins(main, focused).indexOf(focused)] ?? twins(fresh, focused)[0]);
  main.replaceWith(fresh);
  if (same) same.focus({ preventScroll: true });
}

// Replacing the page would lose what is being typed into it.
const isBeingEdited = (main) => main.querySelector("[data-editing], input:focus, textarea:focus, select:focus");

async function update() {
  const headers = { "X-Shown-Version": document.querySelector("main").dataset.version };
  const response = await fetch(location.href, { headers, signal: AbortSignal.timeout(PATIENCE_MS) });
  // A reload would lose what is typed in an open form.
  if (response.status === 401 && !document.querySelector("dialog[open]")) return location.reload();
  if (response.status === 204) return;
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const fresh = page.querySelector("main[data-version]");
  if (!fresh) throw new Error("something else answered");
  const main = document.querySelector("main");
  if (isBeingEdited(main)) return;
  document.title = page.title;
  replaceMain(main, fresh);
}

let timer;
let asking = false;
let askAgain = false;

// One request at a time, so that a slow answer never replaces a newer one.
async function keepUpToDate() {
  clearTimeout(timer);
  askAgain = asking;
  if (asking) return;
  asking = true;
  try {
    await update();
    checked = new Date();
    offline.hidden = true;
    document.getElementById("checked").textContent = `Updates by itself; last checked ${clock(checked)}.`;
  } catch {
    const sentence = `Not updating: no answer from the server since ${clock(checked)}. Check your connection.`;
    if (offline.hidden) Object.assign(offline, { textContent: sentence, hidden: false });
  }
  asking = false;
  timer = setTimeout(keepUpToDate, askAgain ? 0 : POLL_MS);
}

document.addEventListener("refresh", keepUpToDate);
document.addEventListener("visibilitychange", keepUpToDate);
keepUpToDate();
