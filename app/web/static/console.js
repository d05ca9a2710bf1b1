// Dialogs, and pages that keep themselves up to date.
"use strict";

const byId = (id) => document.getElementById(id);

document.addEventListener("click", ({ target }) => {
  const { open, close, back, select } = target.dataset;
  if (open) byId(open).showModal();
  if (close !== undefined) target.closest("dialog").close();
  if (back !== undefined) history.back();
  if (select !== undefined) target.select();
});

// The answer to a form has the form's address, which can be neither reloaded nor refreshed.
if (document.body.dataset.address) history.replaceState(null, "", document.body.dataset.address);
document.querySelector("dialog[data-opened]")?.showModal();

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
    if (fresh.innerHTML === region.innerHTML) continue;
    const scrolled = [...region.querySelectorAll(".scroll")].map((box) => [box.scrollLeft, box.scrollTop]);
    region.innerHTML = fresh.innerHTML;
    region.querySelectorAll(".scroll").forEach((box, index) => box.scrollTo(...(scrolled[index] ?? [0, 0])));
  }
  const charts = (root) => root.querySelectorAll("[data-chart]").length;
  if (charts(page) !== charts(document)) return location.reload();
  for (const chart of document.querySelectorAll("[data-chart]")) {
    const description = page.getElementById(chart.id).dataset.chart;
    if (description === chart.dataset.chart) continue;
    if (!description) return location.reload();
    chart.dataset.chart = description;
    drawChart(chart);
  }
  document.body.dataset.refresh = page.body.dataset.refresh;
}

async function refresh() {
  const address = location.href;
  const text = await fetchText(address, { signal: AbortSignal.timeout(15000) });
  if (address === location.href) adopt(new DOMParser().parseFromString(text, "text/html"));
}

// The address holds the zoom, so the service sends the measurements for it and a link shows the same.
document.addEventListener("zoomed", ({ detail: { range } }) => {
  if (!byId("zooms")) return;
  const address = new URL(location.href);
  for (const [index, name] of ["start", "end"].entries()) {
    if (range) address.searchParams.set(name, range[index].replace(" ", "T"));
    else address.searchParams.delete(name);
  }
  history.replaceState(null, "", address);
  refresh().catch(() => {}); // The next regular refresh reports a service that does not answer.
});

// Figures that have stopped updating must never pass for live ones.
async function keepUpToDate() {
  let updated = new Date();
  while (document.body.dataset.refresh) {
    await new Promise((resume) => setTimeout(resume, 1000 * document.body.dataset.refresh));
    let lost = false;
    try {
      await refresh();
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
