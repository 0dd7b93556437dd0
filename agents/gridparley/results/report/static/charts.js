"use strict";

/** One figure of the page: draws it, and follows its legend, its width and the theme. */
class Chart {
  static CONFIG = { displayModeBar: false, showTips: false, doubleClick: false, typesetMath: false };

  constructor(element) {
    this.element = element;
    this.plot = element.querySelector(".plot");
    this.keys = [...element.querySelectorAll(".key")];
    this.uncut = element.querySelector(".uncut");
    this.figure = JSON.parse(element.querySelector("script").textContent);
    this.clock = this.figure.offsets && new LocalClock(this.figure.offsets);
    this.zoom = {};
  }

  async start() {
    await this.draw();
    new Readout(this.plot, this.figure, this.keys, this.clock);
    for (const button of this.element.querySelectorAll("button")) {
      button.addEventListener("click", () => {
        button.setAttribute("aria-pressed", !Chart.isPressed(button));
        this.draw();
      });
    }
    this.plot.on("plotly_relayout", (change) => {
      for (const axis of ["xaxis", "yaxis"]) {
        const range = [0, 1].map((end) => change[`${axis}.range[${end}]`]);
        if (range.every(Number.isFinite)) this.zoom[axis] = { range, autorange: false };
      }
      this.draw();
    });
    this.plot.on("plotly_doubleclick", () => {
      this.zoom = {};
      this.draw();
    });
    new ResizeObserver(() => this.plot.clientWidth !== this.width && this.draw()).observe(this.plot);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.draw());
    addEventListener("beforeprint", () => this.draw());
  }

  static isPressed(button) {
    return button?.getAttribute("aria-pressed") === "true";
  }

  draw() {
    const style = getComputedStyle(document.body);
    const colour = (name) => style.getPropertyValue(`--${name}`).trim();
    // A copy, since Plotly writes into what it is given.
    const { traces, layout } = structuredClone(this.figure);
    const data = traces.map(({ trace, key }) => {
      for (const part of [trace.line, trace.marker]) if (part) part.color = colour(part.color);
      if (trace.fillcolor) trace.fillcolor = colour(trace.fillcolor);
      const visible = Chart.isPressed(this.keys[key]);
      return { ...trace, visible, hoverinfo: this.figure.step_s ? "skip" : "none" };
    });

    this.width = this.plot.clientWidth;
    const axis = {
      type: "linear",
      gridcolor: colour("rule"),
      zerolinecolor: colour("muted"),
      automargin: true,
      showspikes: false,
      exponentformat: "power",
      minexponent: 5,
      separatethousands: true,
    };
    const xaxis = { ...axis, zeroline: false, tickangle: 0, ...layout.xaxis, ...this.zoom.xaxis };
    if (Chart.isPressed(this.uncut)) delete layout.yaxis.range;
    const yaxis = { ...axis, nticks: 8, fixedrange: !!this.clock, ...layout.yaxis, ...this.zoom.yaxis };
    if (yaxis.type === "log") Object.assign(yaxis, { tickformat: "~g", minorloglabels: "complete" });
    if (this.clock) {
      xaxis.range ??= Chart.extent(data);
      Object.assign(xaxis, this.clock.ticks(xaxis.range, (this.width - 50) / 62));
    }
    const shade = { type: "rect", layer: "below", yref: "paper", y0: 0, y1: 1, line: { width: 0 }, fillcolor: colour("event") };
    const page = {
      width: Math.max(this.width, 100),
      height: this.plot.clientHeight,
      margin: { l: 42, r: 18, t: 6, b: this.clock ? 38 : 22, pad: 3 },
      font: { family: style.fontFamily, size: 12, color: colour("muted") },
      paper_bgcolor: colour("card"),
      plot_bgcolor: colour("card"),
      shapes: (this.figure.spans ?? []).map(([x0, x1]) => ({ ...shade, x0, x1 })),
      showlegend: false,
      hovermode: "closest",
      // On a touch screen a drag must scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    };
    return Plotly.react(this.plot, data, { ...page, xaxis, yaxis }, Chart.CONFIG);
  }

  static extent(data) {
    const times = data.flatMap((trace) => trace.x).filter((x) => x !== null);
    const [start, end] = [Math.min, Math.max].map((pick) => times.reduce((a, b) => pick(a, b)));
    return start < end ? [start, end] : [start - 1800, end + 1800];
  }
}

(async () => {
  const pause = () => new Promise((resume) => setTimeout(resume));
  // Plotly takes a while to start, so the text is shown first.
  await pause();
  const { text } = document.getElementById("plotly");
  document.head.append(Object.assign(document.createElement("script"), { text }));
  for (const element of document.querySelectorAll(".chart")) {
    await new Chart(element).start();
    // Lets the browser show the first charts while the rest are drawn.
    await pause();
  }
  document.body.dataset.drawn = "true";
})();
