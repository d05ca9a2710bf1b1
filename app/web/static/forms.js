// The moving parts of a form that is built from a schema.
"use strict";

(() => {
  const fragment = (html) => Object.assign(document.createElement("template"), { innerHTML: html }).content;
  const child = (parent, selector) => parent.querySelector(`:scope > ${selector}`);

  function addRow(rows) {
    const template = child(rows, "template");
    const numbers = [...rows.querySelectorAll(":scope > .entry")].map((row) => Number(row.dataset.number));
    const number = Math.max(-1, ...numbers) + 1;
    const name = rows.dataset.name;
    const row = fragment(template.innerHTML.replaceAll(`${name}.*`, `${name}.${number}`)).firstElementChild;
    row.dataset.number = child(row, "input[type=hidden]").value = number;
    template.before(row);
    row.querySelector("input:not([type=hidden]), select, textarea")?.focus();
  }

  function toggleFile(button) {
    const source = button.closest(".source");
    const chosen = child(source, ".from-file");
    const template = button.closest(".draft").querySelector(`[data-file-choice="${button.dataset.file}"]`);
    if (chosen) chosen.remove();
    else button.before(fragment(template.innerHTML.replaceAll("@name", source.dataset.name)));
    child(source, ".typed").hidden = !chosen;
    button.textContent = chosen ? "From a file…" : "Type it instead";
  }

  // A field that is left empty takes the preset's value, so that is what it shows.
  function showPreset(select) {
    const presets = JSON.parse(select.dataset.presets);
    const group = select.name.replace(/[^.]*$/, "");
    for (const key of new Set(Object.values(presets).flatMap(Object.keys))) {
      const input = select.form.elements[group + key];
      const text = presets[select.value]?.[key] ?? "";
      if (!input?.options) input?.setAttribute("placeholder", text);
      else input.options[0].text = text ? `${[...input.options].find((one) => one.value === text).text} (preset)` : "—";
    }
  }

  function count(list) {
    const values = list.value.split(/[\s;]+/).filter(Boolean).length;
    list.parentElement.dataset.count = values > 1 ? `${values.toLocaleString("en")} values` : "";
  }

  function prepare(root) {
    root.querySelectorAll("[data-presets]").forEach(showPreset);
    root.querySelectorAll("[data-counted]").forEach(count);
    root.querySelector(".faults")?.focus();
  }

  // A browser forgets the chosen files when it loads a page, so a form with files is sent without leaving it.
  async function sendKeepingFiles(form, submitter) {
    const body = new FormData(form, submitter);
    const draft = form.querySelector(".draft");
    form.inert = true;
    try {
      const response = await fetch(form.getAttribute("action") ?? "", { method: "POST", body });
      if (response.redirected) return location.assign(response.url);
      const page = fragment(await response.text());
      const fresh = page.querySelector(".draft");
      if (!fresh) throw new Error(page.querySelector(".notice span")?.textContent ?? `status ${response.status}`);
      for (const file of draft.querySelectorAll("[type=file]")) fresh.querySelector(`[name="${file.name}"]`)?.replaceWith(file);
      draft.replaceWith(fresh);
    } catch (error) {
      draft.querySelector(".faults")?.remove();
      const notice = { className: "notice error faults", tabIndex: -1, textContent: `The form was not taken: ${error.message}` };
      draft.prepend(Object.assign(document.createElement("p"), notice));
    } finally {
      form.inert = false;
    }
    prepare(form);
  }

  document.addEventListener("click", ({ target }) => {
    if (!target.closest(".draft")) return;
    if ("add" in target.dataset) addRow(target.closest(".rows"));
    if ("file" in target.dataset) toggleFile(target);
    if (target.dataset.remove) target.closest(target.dataset.remove).remove();
  });

  document.addEventListener("input", ({ target }) => {
    if ("switch" in target.dataset) child(target.closest("section"), ".switched").hidden = !target.checked;
    if ("presets" in target.dataset) showPreset(target);
    if ("counted" in target.dataset) count(target);
    if ("either" in target.dataset) {
      for (const member of target.parentElement.querySelectorAll(":scope > [data-member]")) {
        member.hidden = member.disabled = member.dataset.member !== target.value;
      }
    }
  });

  document.addEventListener("submit", (event) => {
    if (!event.target.querySelector(".draft [type=file]")) return;
    event.preventDefault();
    sendKeepingFiles(event.target, event.submitter);
  });

  prepare(document);
})();
