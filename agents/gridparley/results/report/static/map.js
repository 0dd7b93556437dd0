"use strict";

// Names what is under the pointer on a feeder's map.
for (const map of document.querySelectorAll(".map svg")) {
  const hide = () => (document.getElementById("readout").hidden = true);
  const show = (event) => {
    const { text } = event.target.dataset;
    if (text) Readout.place([text], event);
    else hide();
  };
  map.addEventListener("pointermove", show);
  map.addEventListener("click", show);
  map.addEventListener("pointerleave", hide);
  addEventListener("scroll", hide, { passive: true });
}
