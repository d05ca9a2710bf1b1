// Dialogs, and pages that keep themselves up to date.
"use strict";

const byId = (id) => document.getElementById(id);

document.addEventListener("click", ({ target }) => {
  const { open, close, back, addRow, removeRow } = target.dataset;
  if (open) byId(open).showModal();
  if (close !== undefined) target.closest("dialog").close();
  if (back !== undefined) history.back();
  if (addRow) byId(addRow).append(byId(`${addRow}-row`).content.cloneNode(true));
  if (removeRow !== undefined) target.closest("tr").remove();
});

// A date that is being typed passes through years such as 0002, so wait for a whole one.
document.querySelector("[data-submit]")?.addEventListener("change", ({ target }) => {
  if (target.value >= "1971") target.form.submit();
});

async function fetchText(url, options) {
  const response = await fetch(url, options);
  if (response.redirected) location.reload(); // The sign-in has ended.
  if (response.status >= 500) throw new Error(`the service answered ${response.status}`);
  return response.text();
}

function adopt(page) {
  for (const region of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(region.id);
    if (!fresh) return location.reload(); // The page has become another, as when a study ends.
    if (fresh.innerHTML !== region.innerHTML) region.innerHTML = fresh.innerHTML;
  }
  for (const chart of document.querySelectorAll("[data-chart]")) {
    const description = page.getElementById(chart.id).dataset.chart;
    if (description === chart.dataset.chart) continue;
    if (!description) return location.reload();
    chart.dataset.chart = description;
    drawChart(chart);
  }
  document.body.dataset.refresh = page.body.dataset.refresh;
}

// Figures that have stopped updating must never pass for live ones.
async function keepUpToDate() {
  let updated = new Date();
  while (document.body.dataset.refresh) {
    await new Promise((resume) => setTimeout(resume, 1000 * document.body.dataset.refresh));
    let lost = false;
    try {
      const text = await fetchText(location.href, { signal: AbortSignal.timeout(15000) });
      adopt(new DOMParser().parseFromString(text, "text/html"));
      updated = new Date();
    } catch {
      lost = true;
      const seconds = Math.round((new Date() - updated) / 1000);
      byId("connection").textContent = `The service does not answer. This page is ${seconds} s old.`;
    }
    byId("connection").hidden = !lost;
    document.body.classList.toggle("stale", lost);
  }
}

document.addEventListener("DOMContentLoaded", keepUpToDate);
