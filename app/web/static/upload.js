// Previews and stores a file without leaving the page, which would forget the file.
"use strict";

(() => {
  const form = document.getElementById("upload-form");
  const understood = document.getElementById("understood");
  const [preview, store] = form.querySelectorAll("[name=action]");
  const say = (textContent, className) =>
    understood.replaceChildren(Object.assign(document.createElement("p"), { textContent, className }));
  const loaded = new Promise((resume) => document.addEventListener("DOMContentLoaded", resume));
  const picked = new Set();

  async function send(submitter) {
    const response = await fetch("", { method: "POST", body: new FormData(form, submitter) });
    if (response.redirected) return location.reload(); // The sign-in has ended.
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const answer = page.getElementById("understood");
    if (!answer) throw new Error(page.querySelector("main .notice span")?.textContent ?? `status ${response.status}.`);
    form.querySelector(".draft").replaceWith(page.querySelector(".draft"));
    if (form.querySelector(".fault") && !answer.querySelector(".picker")) form.querySelector("details").open = true;
    understood.replaceChildren(...answer.childNodes);
    store.disabled = !understood.querySelector("[data-can-store]");
  }

  form.addEventListener("input", ({ target }) => {
    store.disabled = true;
    picked.delete(target.name);
    if (target.name !== "file" && target.name !== "kind") return;
    // An answer about one file, such as its unit, must not pass unseen to the next.
    for (const name of picked) form.elements[name].value = "";
    picked.clear();
  });

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const sending = send(event.submitter);
    store.disabled = form.inert = true;
    say("Reading the file…", "empty");
    try {
      await sending;
    } catch (error) {
      say(`The upload failed: ${error.message} Sending it again is harmless.`, "notice error");
    }
    form.inert = false;
    await loaded;
    understood.querySelectorAll("[data-chart]").forEach(drawChart);
  });

  understood.addEventListener("click", ({ target }) => {
    if (!target.dataset.option) return;
    form.elements[target.dataset.option].value = target.value;
    picked.add(target.dataset.option);
    form.requestSubmit(preview);
  });
})();
