// Draws each element that carries a chart's description. A saved report uses this file too.
"use strict";

const linkedCharts = new Set();

function drawChart(element) {
  if (!element.dataset.chart) return;
  const { data, layout, linked } = JSON.parse(element.dataset.chart);
  const axis = { gridcolor: "#e6eaee", linecolor: "#c5ccd3", zerolinecolor: "#c5ccd3", automargin: true };
  const titled = (own) => ({ ...axis, ...own, title: { standoff: 8, font: { size: 12 }, ...own.title } });
  const isNarrow = element.clientWidth < 420;
  const isNew = !element.layout;
  element.querySelector(".empty")?.remove();
  Plotly.react(
    element,
    data,
    {
      ...layout,
      xaxis: titled({ ...layout.xaxis, ...(linked && { uirevision: String(layout.xaxis.range), nticks: isNarrow ? 5 : 9 }) }),
      yaxis: { exponentformat: "none", separatethousands: true, fixedrange: Boolean(linked), ...titled(layout.yaxis) },
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1f2933" },
      legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal", ...(isNarrow && { font: { size: 11 } }) },
      margin: { l: isNarrow ? 44 : 64, r: isNarrow ? 16 : 24, t: 28, b: 40 },
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // A finger scrolls the page.
      hovermode: layout.hovermode ?? "x unified",
      hoverlabel: { namelength: -1 },
      uirevision: "kept", // A refresh leaves the zoom as the reader set it.
    },
    { responsive: true, displayModeBar: false, showTips: false, doubleClick: linked ? false : "reset+autosize" },
  );
  if (!isNew) return;
  // After a resize, as when a phone is turned, Plotly leaves a legend that had wrapped on top of the curves.
  element.on("plotly_relayout", (change) => change.autosize && drawChart(element));
  if (linked) link(element, linked);
}

// Charts of one day show the same stretch of it.
function link(element, whole) {
  const zoomAll = (range) => {
    for (const chart of linkedCharts) Plotly.relayout(chart, { "xaxis.range": [...(range ?? whole)] });
    document.dispatchEvent(new CustomEvent("zoomed", { detail: { range } }));
  };
  linkedCharts.add(element);
  element.on("plotly_doubleclick", () => zoomAll(null));
  // Only a reader's drag names the two ends one by one, so zoomAll does not come back here.
  element.on("plotly_relayout", (change) => {
    if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) zoomAll([...element.layout.xaxis.range]);
  });
}

document.querySelectorAll("[data-chart]").forEach(drawChart);
