"use strict";

async function drawChart(figure) {
  const drawing = figure.querySelector(".drawing");
  figure.dataset.state = "drawing";
  try {
    await vegaEmbed(drawing, JSON.parse(figure.querySelector("script").textContent), {
      renderer: "svg",
      actions: { export: true, source: false, compiled: false, editor: false },
      downloadFileName: figure.dataset.name,
      scaleFactor: 2,
    });
    figure.dataset.state = "drawn";
  } catch (error) {
    figure.dataset.state = "failed";
    drawing.textContent = `This chart could not be drawn: ${error.message}`;
    console.error(error);
  }
}

// Charts behind a drop-down list or a fold wait until they are shown, so that a long report opens quickly.
async function drawShownCharts() {
  for (const figure of document.querySelectorAll("figure.chart")) {
    if (!figure.dataset.state && !figure.closest("[hidden], details:not([open])")) {
      await drawChart(figure);
      await new Promise((resolve) => setTimeout(resolve));
    }
  }
}

for (const select of document.querySelectorAll(".choice select")) {
  select.addEventListener("change", () => {
    const options = select.closest(".choice").querySelectorAll(":scope > .option");
    options.forEach((option, index) => (option.hidden = index !== select.selectedIndex));
    drawShownCharts();
  });
}
document.addEventListener("toggle", drawShownCharts, true);
drawShownCharts();
