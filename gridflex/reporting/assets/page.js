"use strict";
const charts = JSON.parse(document.getElementById("chart-data").textContent);
const plots = [...document.querySelectorAll(".plot")];
const config = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

function draw(plot) {
  const { data, layout, frames } = charts[plot.dataset.name];
  const changes = frames.length ? frames[plot.closest("section").querySelector(".period input").value] : [];
  const traces = data.map((trace, n) => ({
    ...trace,
    ...changes[n],
    marker: { ...trace.marker, ...changes[n]?.marker },
  }));
  // An unchanged uirevision keeps the reader's zoom from one period to the next.
  return Plotly.react(plot, traces, { ...structuredClone(layout), uirevision: "kept" }, config);
}

for (const input of document.querySelectorAll(".period input")) {
  const labels = JSON.parse(input.dataset.labels);
  const moving = plots.filter((plot) => input.closest("section").contains(plot) && charts[plot.dataset.name].frames.length);
  input.addEventListener("input", () => {
    input.nextElementSibling.textContent = labels[input.value];
    input.setAttribute("aria-valuetext", labels[input.value]);
    moving.forEach(draw);
  });
}

for (const [event, isPrinting] of [["beforeprint", true], ["afterprint", false]]) {
  window.addEventListener(event, () => {
    document.body.classList.toggle("printing", isPrinting);
    for (const folded of document.querySelectorAll("#decision details")) folded.open = isPrinting;
    for (const plot of plots.filter((plot) => plot.layout)) {
      Plotly.relayout(plot, { width: isPrinting ? plot.clientWidth : null });
    }
  });
}

// One figure at a time, so that the text can be read at once.
(async () => {
  for (const plot of plots) {
    await new Promise((resolve) => setTimeout(resolve));
    await draw(plot);
  }
  document.body.dataset.drawn = "true";
})();
