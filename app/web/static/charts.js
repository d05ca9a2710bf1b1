// Draws each element that carries a chart's description. A saved report uses this file too.
"use strict";

function drawChart(element) {
  if (!element.dataset.chart) return;
  const { data, layout } = JSON.parse(element.dataset.chart);
  const axis = { gridcolor: "#e6eaee", linecolor: "#c5ccd3", zerolinecolor: "#c5ccd3", automargin: true };
  const titled = (own) => ({ ...axis, ...own, title: { standoff: 8, font: { size: 12 }, ...own.title } });
  const isNarrow = element.clientWidth < 420;
  element.querySelector(".empty")?.remove();
  Plotly.react(
    element,
    data,
    {
      ...layout,
      xaxis: titled(layout.xaxis),
      yaxis: { exponentformat: "none", separatethousands: true, ...titled(layout.yaxis) },
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1f2933" },
      legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
      margin: { l: isNarrow ? 44 : 64, r: isNarrow ? 16 : 24, t: 28, b: 40 },
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // A finger scrolls the page.
      hovermode: layout.hovermode ?? "x unified",
      hoverlabel: { namelength: -1 },
      uirevision: "kept", // A refresh leaves the zoom as the reader set it.
    },
    { responsive: true, displayModeBar: false },
  );
}

document.querySelectorAll("[data-chart]").forEach(drawChart);
