"use strict";

/** The values under the pointer. Built from text nodes, so that a name is never read as markup. */
class Readout {
  constructor(plot, figure, keys, clock) {
    Object.assign(this, { plot, figure, keys, clock, box: document.getElementById("readout") });
    if (figure.step_s) {
      plot.addEventListener("pointermove", (event) => this.showInterval(event));
      plot.addEventListener("click", (event) => this.showInterval(event));
    } else {
      plot.on("plotly_hover", ({ points, event }) => this.showPoint(points[0], event));
      plot.on("plotly_unhover", () => this.hide());
    }
    plot.addEventListener("pointerleave", () => this.hide());
    addEventListener("scroll", () => this.hide(), { passive: true });
  }

  format(value) {
    const { digits } = this.figure;
    const options =
      digits === undefined
        ? { maximumSignificantDigits: 5 }
        : { minimumFractionDigits: digits, maximumFractionDigits: digits };
    return value.toLocaleString("en", options).replace(/^-(?=[0.]+$)/, "").replace("-", "−");
  }

  showPoint({ curveNumber, pointNumber, x, y }, event) {
    const { key, title, values } = this.figure.traces[curveNumber];
    const name = this.plot.parentNode.querySelector(".x-label")?.textContent ?? "";
    const place = this.clock ? this.clock.label(x) : `${name} ${Number(x.toPrecision(6))}`;
    const rows = [[key, this.format(values?.[pointNumber] ?? y)]];
    this.show(title ? `${title} · ${place}` : place, rows, event);
  }

  showInterval(event) {
    const area = this.plot.querySelector(".nsewdrag").getBoundingClientRect();
    const share = (event.clientX - area.left) / area.width;
    const [left, right] = this.plot.layout.xaxis.range;
    const [first, last] = this.figure.layout.xaxis.range;
    const { step_s: step, traces } = this.figure;
    const start = first + Math.floor((left + share * (right - left) - first) / step) * step;
    if (share < 0 || share > 1 || start < first || start >= last) return this.hide();

    const rows = this.keys.flatMap((button, key) => {
      const own = traces.filter((entry) => entry.key === key).map((entry) => entry.trace);
      // In a long run each half of a step holds one of its extremes.
      let values = own.flatMap((trace) => [0.25, 0.75].map((f) => Readout.at(trace, start + f * step)));
      values = values.filter((value) => value !== null);
      if (!values.length || button.getAttribute("aria-pressed") === "false") return [];
      if (own[0].stackgroup) values = [values.reduce((a, b) => a + b) / 2];
      const ends = [Math.min(...values), Math.max(...values)].map((value) => this.format(value));
      return [[key, [...new Set(ends)].join(" to ")]];
    });
    this.show(this.clock.label(start, Math.min(start + step, last)), rows, event);
  }

  static at({ x, x0, dx, y }, time) {
    return y[x ? x.findLastIndex((edge) => edge <= time) : Math.floor((time - x0) / dx)] ?? null;
  }

  show(title, rows, event) {
    const element = (tag, ...children) => {
      const made = document.createElement(tag);
      made.append(...children);
      return made;
    };
    const lines = rows.map(([key, value]) => {
      const label = element("span", ...this.keys[key].cloneNode(true).childNodes);
      return element("div", label, element("b", value));
    });
    Readout.place([element("small", title), ...lines], event);
  }

  static place(children, { clientX, clientY }) {
    const box = document.getElementById("readout");
    box.replaceChildren(...children);
    box.hidden = false;
    box.style.left = "0";
    const fits = clientX + 16 + box.offsetWidth < document.documentElement.clientWidth;
    box.style.left = `${Math.max(fits ? clientX + 16 : clientX - 16 - box.offsetWidth, 4)}px`;
    box.style.top = `${Math.max(Math.min(clientY + 12, innerHeight - box.offsetHeight - 4), 4)}px`;
  }

  hide() {
    this.box.hidden = true;
  }
}
