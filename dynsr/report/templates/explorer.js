// Draws report/dispatch/explorer.py's data. Names are only ever set as text.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("explorer-data").textContent);
  const [methodBox, outageBox, plot] = ["method", "outage", "plot"].map(byId);
  const times = data.time_s, last = times.length - 1;
  const hz = (mhz) => (mhz === null ? null : data.nominal_hz + mhz / 1000);
  let method, outage, cursor, x, y, marker, timeAt;

  function add(parent, tag, attributes = {}, text = "") {
    const inPlot = tag === "svg" || parent instanceof SVGElement;
    const node = inPlot ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    return parent.appendChild(node);
  }

  function ticks(low, high, most) {
    const rough = (high - low) / most, decade = 10 ** Math.floor(Math.log10(rough));
    const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
    const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9)), found = [];
    for (let k = Math.ceil(low / step); k * step <= high + 1e-9; k++) found.push((k * step).toFixed(digits));
    return found;
  }

  const nearest = (seconds) =>
    times.reduce((best, time, k) => (Math.abs(time - seconds) < Math.abs(times[best] - seconds) ? k : best), 0);
  const ended = (run, k) => run.stated[k] === null || (run.collapsed && times[k] > run.nadir_time_s);
  const points = (values) => values.map((mhz, k) => `${x(times[k]).toFixed(1)},${y(hz(mhz)).toFixed(1)}`);
  const trace = (run) => points(run.stated).filter((_, k) => !ended(run, k))
    .concat(run.collapsed ? `${x(run.nadir_time_s)},${y(run.nadir_hz)}` : []).join(" ");

  function draw(width = plot.clientWidth) {
    const height = width < 500 ? 270 : 330, left = 52, right = width - 10, top = 22, bottom = height - 38;
    const rival = method.recommended ? null : data.methods[0].outages.find((one) => one.name === outage.name);
    const corner = outage.low ? null : outage.corner_hz;
    const drawn = [outage.stated, outage.low, outage.high, rival?.stated].flat().filter(Number.isFinite).map(hz);
    const lowest = Math.min(...drawn, outage.nadir_hz, corner ?? Infinity);

    // The stages that are crossed and the next one down, so that the margin shows.
    const stages = data.stages_hz.slice(0, data.stages_hz.filter((level) => level >= lowest).length + 1);
    const levels = stages.map((level) => [level, "stage", `UFLS ${level} Hz`]);
    if (lowest - data.collapse_hz < 0.25 * (data.nominal_hz - data.collapse_hz))
      levels.unshift([data.collapse_hz, "limit", `Collapse ${+data.collapse_hz.toFixed(2)} Hz`]);
    if (corner) levels.unshift([corner, "corner", `Worst-corner ${outage.turn} ${corner.toFixed(2)} Hz`]);
    if (data.min_settled_hz) levels.unshift([data.min_settled_hz, "limit", `Settled limit ${data.min_settled_hz} Hz`, 0.9]);
    if (data.min_nadir_hz) levels.unshift([data.min_nadir_hz, "limit", `Nadir limit ${data.min_nadir_hz} Hz`]);
    if (data.max_peak_hz) levels.unshift([data.max_peak_hz, "limit", `Peak limit ${data.max_peak_hz} Hz`]);
    const marked = levels.map(([level]) => level);
    const floor = Math.min(lowest, ...marked), ceiling = Math.max(...drawn, ...marked, data.nominal_hz);
    const span = Math.max(ceiling - floor, 0.02), low = ceiling - 1.1 * span, high = ceiling + 0.03 * span;
    x = (seconds) => left + ((right - left) * seconds) / times[last];
    y = (value) => bottom - ((bottom - top) * (value - low)) / (high - low);
    timeAt = (share) => (times[last] * (share * width - left)) / (right - left);

    plot.replaceChildren();
    const svg = add(plot, "svg", { viewBox: `0 0 ${width} ${height}`, "aria-hidden": true });
    for (const tick of ticks(low, high, 7)) {
      add(svg, "line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) });
      add(svg, "text", { class: "end", x: left - 7, y: y(tick) + 4 }, tick);
    }
    for (const tick of ticks(0, times[last], width < 500 ? 6 : 10)) {
      add(svg, "line", { class: "grid", x1: x(tick), x2: x(tick), y1: top, y2: bottom });
      add(svg, "text", { class: "middle", x: x(tick), y: bottom + 16 }, tick);
    }
    add(svg, "text", { x: 0, y: 12 }, "Frequency (Hz)");
    add(svg, "text", { class: "middle", x: (left + right) / 2, y: height - 4 }, "Time after the trip (s)");
    if (outage.low)
      add(svg, "polygon", { class: "band", points: [...points(outage.high), ...points(outage.low).reverse()].join(" ") });
    for (const [level, kind, , from = 0] of levels)
      add(svg, "line", { class: kind, x1: x(from * times[last]), x2: right, y1: y(level), y2: y(level) });
    if (rival) add(svg, "polyline", { class: "rival", points: trace(rival) });
    add(svg, "polyline", { class: "trace", points: trace(outage) });
    const labelled = [];
    for (const [level, kind, label] of levels) {
      const shifts = kind === "limit" ? [13, -4] : [-4, 13];
      const place = shifts.map((shift) => y(level) + shift).find((at) => labelled.every((other) => Math.abs(other - at) > 12));
      if (place === undefined) continue;
      labelled.push(place);
      add(svg, "text", { class: `end level ${kind}`, x: right - 3, y: place }, label);
    }
    marker = add(svg, "g", { class: "cursor" });
    add(marker, "line", { y1: top, y2: bottom });
    add(marker, "circle", { r: 4.5 });
    byId("rival-key").hidden = !rival;
    read(cursor);
  }

  function read(k) {
    cursor = Math.min(Math.max(k, 0), last);
    const over = ended(outage, cursor), value = hz(outage.stated[cursor]);
    let words = `At ${times[cursor].toFixed(2)} s: ${over ? "collapsed" : `${value.toFixed(3)} Hz`}`;
    if (outage.low) words += ` (band ${hz(outage.low[cursor]).toFixed(3)} to ${hz(outage.high[cursor]).toFixed(3)})`;
    byId("readout").textContent = words;
    plot.setAttribute("aria-valuenow", times[cursor]);
    plot.setAttribute("aria-valuetext", words);
    marker.setAttribute("transform", `translate(${x(times[cursor])})`);
    marker.lastChild.setAttribute("cy", y(over ? outage.nadir_hz : value));
  }

  function chooseOutage() {
    outage = method.outages[outageBox.selectedIndex];
    byId("chosen").textContent = `Frequency after losing ${outage.name} (${outage.detail}), by method ${methodBox.value}`;
    byId("facts").replaceChildren();
    for (const [label, value] of outage.facts) {
      const fact = add(byId("facts"), "div");
      add(fact, "dt", {}, label);
      add(fact, "dd", {}, value);
    }
    cursor = nearest(outage.nadir_time_s);
    draw();
  }

  function chooseMethod() {
    method = data.methods[methodBox.selectedIndex];
    outageBox.replaceChildren(...method.outages.map((one) => new Option(`${one.name} (${one.detail})`)));
    outageBox.selectedIndex = Math.max(method.outages.findIndex((one) => one.name === outage?.name), 0);
    byId("about").textContent = method.about;
    byId("not-recommended").hidden = method.recommended;
    chooseOutage();
  }

  function point(event) {
    const box = plot.getBoundingClientRect();
    read(nearest(timeAt((event.clientX - box.left) / box.width)));
  }

  const KEYS = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1, PageDown: -10, PageUp: 10, Home: -last, End: last };
  plot.addEventListener("keydown", (event) => {
    if (!(event.key in KEYS) || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    read(cursor + KEYS[event.key]);
  });
  plot.addEventListener("pointerdown", point);
  plot.addEventListener("pointermove", point);
  methodBox.addEventListener("change", chooseMethod);
  outageBox.addEventListener("change", chooseOutage);
  addEventListener("resize", () => draw());
  addEventListener("beforeprint", () => draw(800));
  addEventListener("afterprint", () => draw());

  plot.setAttribute("aria-valuemax", times[last]);
  methodBox.append(...data.methods.map((one) => new Option(one.name + (one.recommended ? " (recommended)" : ""))));
  byId("explorer").hidden = false;
  chooseMethod();
  // The picture that stood in for this one joins the others.
  byId("every-outage").append(...byId("still").children);
})();
