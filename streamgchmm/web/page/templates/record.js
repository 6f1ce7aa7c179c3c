
// Recording. Forms open in a dialog outside <main>, which the page replaces as it updates.
(() => {
  const dialog = document.getElementById("recording");
  const note = document.getElementById("saved");
  if (!dialog) return;
  const SAVE_PATIENCE_MS = 30000;
  const UPLOAD_PATIENCE_MS = 300000;
  const LOOK_AGAIN_MS = [0, 1500, 4000]; // lists that are newer than an entry may have been begun before it
  const NOTE_MS = 120000; // after which the note may no longer be true; Undo is in the log too
  const NO_ANSWER = "The server did not answer. Check your connection and try again: nothing is stored twice.";
  const SIGNED_OUT = "You are signed out. Sign in again in another tab, and then try again here.";
  let upload; // the files that are being looked at, and what has been said about them
  let latest; // the entry that the note is about

  // A browser may refuse to keep anything.
  const author = {
    get: () => { try { return sessionStorage.getItem("by") ?? ""; } catch { return ""; } },
    set: (name) => { try { sessionStorage.setItem("by", name); } catch { /* it is asked for again */ } },
  };

  // Gives the answer as text, or throws an error with a sentence to show.
  async function ask(address, body, patience = SAVE_PATIENCE_MS) {
    const headers = { Accept: "application/json" };
    if (body) headers["Content-Type"] = "application/json";
    const request = { method: body ? "POST" : "GET", headers, body: body && JSON.stringify(body) };
    let response, text;
    try {
      response = await fetch(address, { ...request, signal: AbortSignal.timeout(patience) });
      text = await response.text();
    } catch {
      throw new Error(NO_ANSWER);
    }
    if (response.ok) return text;
    if (response.status === 401) throw new Error(SIGNED_OUT);
    const isOurs = response.headers.get("Content-Type") === "application/json";
    throw new Error(isOurs ? JSON.parse(text).error : `Something on the way to the server refused it (${response.status}).`);
  }

  const fieldsOf = (form) => [...new FormData(form)].filter(([, value]) => typeof value === "string");

  function open(html) {
    dialog.innerHTML = html; // from our own templates, which escape what users wrote
    const signature = dialog.querySelector("[name=by]");
    if (signature) signature.value = author.get();
    if (!dialog.open) dialog.showModal();
  }

  function tell(text, { failed = false, undo = "", community = "" } = {}) {
    latest = undefined;
    note.querySelector("[data-text]").textContent = text;
    note.querySelector("[data-effect]").textContent = "";
    const button = note.querySelector("[data-undo]");
    Object.assign(button.dataset, { undo, community });
    button.hidden = !undo;
    note.classList.toggle("failed", failed);
    note.hidden = false;
  }

  async function showSaved(saved) {
    tell(saved.text, saved);
    latest = saved;
    const effect = note.querySelector("[data-effect]");
    const query = new URLSearchParams({ community: saved.community, person: saved.person, since: saved.since });
    document.dispatchEvent(new Event("refresh"));
    if (!saved.community) return;
    effect.textContent = "Updating the lists…";
    let settled = false;
    for (let look = 0; !settled || look < LOOK_AGAIN_MS.length; look++) {
      await new Promise((resume) => setTimeout(resume, LOOK_AGAIN_MS[look] ?? LOOK_AGAIN_MS.at(-1)));
      const answer = await ask(`effect?${query}`).then(JSON.parse, () => ({ text: "", settled: false }));
      if (latest !== saved) return;
      settled = answer.settled;
      if (settled || look >= LOOK_AGAIN_MS.length - 1) effect.textContent = answer.text;
      document.dispatchEvent(new Event("refresh"));
    }
    setTimeout(() => latest === saved && (note.hidden = true), NOTE_MS);
  }

  // While it runs the form cannot be sent again. If it fails, the form stays as it was, and says why.
  async function attempt(form, failure, action) {
    const buttons = form.querySelectorAll("button:not([type=button])");
    const problem = form.querySelector("[data-problem]");
    if (form.ariaBusy === "true") return;
    form.ariaBusy = "true";
    buttons.forEach((button) => (button.disabled = true));
    problem.hidden = true;
    try {
      await action();
    } catch (error) {
      Object.assign(problem, { textContent: `${failure} ${error.message}`, hidden: false });
    }
    form.ariaBusy = "false";
    buttons.forEach((button) => (button.disabled = false));
  }

  async function save(form, address, body, patience) {
    const saved = JSON.parse(await ask(address, body, patience));
    dialog.close();
    document.activeElement.blur(); // the page does not update while a field has the keyboard
    document.querySelector(".welcome")?.removeAttribute("data-editing");
    showSaved(saved);
  }

  const inBase64 = (file) =>
    new Promise((resolve, reject) => {
      const reader = new FileReader();
      reader.onload = () => resolve(reader.result.split(",")[1] ?? "");
      reader.onerror = () => reject(new Error(`${file.name} could not be opened. Choose it again.`));
      reader.readAsDataURL(file);
    });

  async function beginUpload(chosen, community) {
    const most = Number(dialog.dataset.mostBytes);
    if (chosen.reduce((bytes, file) => bytes + file.size, 0) > most) {
      throw new Error(`The files are over ${most / 2 ** 20} MB together. Export fewer days.`);
    }
    const files = await Promise.all(chosen.map(async (file) => ({ name: file.name, content: await inBase64(file) })));
    upload = { community, files };
    open(await ask("upload", upload, UPLOAD_PATIENCE_MS));
  }

  async function setUp(form, byHand) {
    const chosen = [...form.querySelector("[type=file]").files];
    if (!byHand && !chosen.length) throw new Error("Choose your roster, or “I have no file”.");
    const community = form.elements.community.value.trim() || "default";
    await ask("setup", [...fieldsOf(form).filter(([name]) => name !== "community"), ["community", community]]);
    if (byHand) open(await ask(`form?${new URLSearchParams({ what: "admit", community })}`));
    else await beginUpload(chosen, community);
  }

  async function undo(button) {
    const { undo: events, community, ask: question } = button.dataset;
    if (question && !confirm(question)) return;
    button.disabled = true;
    try {
      showSaved(JSON.parse(await ask("undo", Object.entries({ events, community, by: author.get() }))));
    } catch (error) {
      tell(`Not undone. ${error.message}`, { failed: true, undo: events, community });
    }
    button.disabled = false;
  }

  document.addEventListener("submit", (event) => {
    const form = event.target;
    const actions = {
      record: () => save(form, "record", fieldsOf(form)),
      upload: () => save(form, "upload", { ...upload, fields: fieldsOf(form), confirm: true }, UPLOAD_PATIENCE_MS),
      setup: () => setUp(form, event.submitter?.name === "by_hand"),
    };
    const name = form.getAttribute("action");
    if (!actions[name]) return;
    event.preventDefault();
    attempt(form, name === "setup" ? "" : "Saving failed.", actions[name]);
  });

  document.addEventListener("change", ({ target }) => {
    const form = target.form;
    if (target.name === "by") {
      author.set(target.value);
    } else if (target.matches("[data-upload]")) {
      tell("Reading the files…");
      beginUpload([...target.files], target.dataset.upload).then(
        () => (note.hidden = true),
        (error) => tell(`Not uploaded. ${error.message}`, { failed: true }),
      );
      target.value = "";
      target.blur();
    } else if (target.matches("[data-read-again]")) {
      attempt(form, "Not read again.", async () => {
        const scrolled = dialog.scrollTop;
        open(await ask("upload", { ...upload, fields: fieldsOf(form) }, UPLOAD_PATIENCE_MS));
        dialog.scrollTop = scrolled;
      });
    } else if (target.checked && ["symptom", "none"].includes(target.name)) {
      const opposite = target.name === "none" ? "symptom" : "none";
      form.querySelectorAll(`[name=${opposite}]`).forEach((box) => (box.checked = false));
    }
  });

  document.addEventListener("click", ({ target }) => {
    const button = target.closest("button");
    if (!button) return;
    if (button.matches("[data-form]")) {
      ask(button.dataset.form).then(open, (error) => tell(`The form did not open. ${error.message}`, { failed: true }));
    } else if (button.matches("[data-undo]")) undo(button);
    else if (button.matches("[data-close]")) dialog.close();
    else if (button.matches("[data-dismiss]")) [note.hidden, latest] = [true, undefined];
    else if (button.matches("[data-find]")) {
      const box = document.getElementById("find");
      box.placeholder = "Who? Type a name or room";
      box.focus();
    }
  });

  const zones = document.querySelector(".welcome [name=timezone]");
  const here = Intl.DateTimeFormat().resolvedOptions().timeZone;
  if (zones && [...zones.options].some((zone) => zone.value === here)) zones.value = here;
})();
