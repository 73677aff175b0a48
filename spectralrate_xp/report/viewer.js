// Draws the recordings, thinned again for each range that is shown, and sorts their table.
"use strict";
(() => {
  const NONE = 65535, COLUMNS = 1500;
  const data = JSON.parse(document.getElementById("frames").textContent);
  const bytes = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0));
  const series = Object.fromEntries(["signal", "path", "donor", "acceptor"].filter((name) => name in data)
    .map((name) => [name, new Uint16Array(bytes(data[name]).buffer)]));
  const { signal, path } = series;
  const cut = bytes(data.cut), upper = signal.length - signal.length / data.rows;
  const plot = document.getElementById("trace"), table = document.getElementById("recordings");
  const close = document.getElementById("close");

  // The recordings lie end to end: `first` counts columns, and `time` is where each begins.
  const recordings = [];
  let first = 0, time = 0;
  for (const group of data.groups) {
    for (const size of group.sizes) {
      recordings.push({ group, size, first, time });
      first += size;
      time += size * group.step;
    }
  }
  let chosen = recordings.length > 1 ? null : 0, closeStart = 0;

  function extremes(values, from, to) {
    let low = NONE, high = -1;
    for (let k = from; k < to; k++) {
      if (values[k] === NONE) continue;
      low = Math.min(low, values[k]);
      high = Math.max(high, values[k + upper]);
    }
    return high < 0 ? [NONE, NONE] : [low, high];
  }

  function lines(left, right, names) {
    const found = Object.fromEntries(names.map((name) => [name, Trace.empty()]));
    const shade = Trace.empty(), beyond = Trace.empty();
    for (const own of chosen === null ? recordings : [recordings[chosen]]) {
      const { step, counts } = own.group, origin = chosen === null ? own.time : 0;
      const from = Math.max(Math.floor((left - origin) / step) - 1, 0);
      const to = Math.min(Math.ceil((right - origin) / step) + 2, own.size);
      const width = Math.max(Math.floor((right - left) / step / COLUMNS), 1);
      for (let k = from; k < to; k += width) {
        const a = own.first + k, b = own.first + Math.min(k + width, to), x = origin + k * step;
        for (const name of names) {
          const [low, high] = name === "signal" || name === "path" ? [own.group.low, own.group.high] : counts;
          const value = (n) => (n === NONE ? null : low + (n / (NONE - 1)) * (high - low));
          const ends = extremes(series[name], a, b);
          Trace.column(found[name], x, ...ends.map(value));
          if (name !== "signal") continue;
          for (const n of new Set(ends)) if (n === 0 || n === NONE - 1) Trace.add(beyond, x, value(n));
        }
        let count = 0;
        for (let c = a; c < b; c++) count += (cut[c >> 3] >> (c & 7)) & 1;
        Trace.add(shade, x, 2 * count > b - a ? 1 : 0);
      }
      if (from < to) {
        names.forEach((name) => Trace.add(found[name], origin + to * step, null));
        Trace.add(shade, origin + to * step, 0);
      }
    }
    return Trace.data(found, shade, beyond, limits());
  }

  function limits() {
    const groups = chosen === null ? data.groups : [recordings[chosen].group];
    return [Math.min(...groups.map((g) => g.low)), Math.max(...groups.map((g) => g.high))];
  }

  function draw(range, heights) {
    const own = recordings[chosen], whole = [0, own ? own.size * own.group.step : time];
    const borders = own || recordings.length > 60 ? [] : recordings.slice(1);
    const across = `time (${data.unit})${own ? "" : ", with the recordings end to end"}`;
    const layout = Trace.layout(range ?? whole, heights ?? limits(), across, "donor" in series);
    layout.dragmode = plot.layout?.dragmode ?? "zoom";
    layout.shapes = borders.map((r) => ({ type: "line", x0: r.time, x1: r.time, yref: "paper", y0: 0, y1: 1,
      line: { color: "#333333", width: 0.4 } }));
    const config = { responsive: true, displaylogo: false, doubleClick: false, showTips: false,
      modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d"]] };
    const [left, right] = layout.xaxis.range, span = Math.min((own ?? recordings[0]).group.close, right - left);
    closeStart = Math.min(Math.max(closeStart, left), right - span);
    const near = Trace.layout([closeStart, closeStart + span], layout.yaxis.range, across, false);
    near.shapes = [...layout.shapes];
    near.margin.t = 6;
    layout.shapes.push({ type: "rect", x0: closeStart, x1: closeStart + span, yref: "paper", y0: 0, y1: 1,
      line: { color: "#0072b2", width: 2 } });
    Plotly.react(close, lines(...near.xaxis.range, ["signal", "path"]), near, { responsive: true, staticPlot: true });
    return Plotly.react(plot, lines(left, right, Object.keys(series)), layout, config);
  }

  function firstJump(own) {
    let last = NONE;
    for (let k = 0; k < own.size; k++) {
      const [low, high] = extremes(path, own.first + k, own.first + k + 1);
      const moved = low !== NONE && Math.max(high - low, last === NONE ? 0 : Math.abs(low - last)) > NONE / 30;
      if (moved) return k * own.group.step - own.group.close / 10;
      last = low;
    }
    return 0;
  }

  function choose(number) {
    chosen = recordings.length > 1 ? number : 0;
    closeStart = firstJump(recordings[chosen ?? 0]);
    let name = chosen === null ? `All ${recordings.length} recordings` : `Recording ${chosen + 1}`;
    for (const row of table.tBodies[0].rows) {
      const current = Number(row.dataset.k) === chosen;
      row.setAttribute("aria-current", current);
      if (current) name = row.cells[0].textContent;
    }
    document.getElementById("shown").textContent = name;
    return draw();
  }

  function sort(heading) {
    const rising = heading.getAttribute("aria-sort") !== "ascending", body = table.tBodies[0];
    for (const each of heading.parentNode.cells) each.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
    const words = new Intl.Collator("en", { numeric: true });
    const order = (one, other) => {
      const [a, b] = [one, other].map((row) => row.cells[heading.cellIndex]);
      const [x, y] = [a.dataset.n, b.dataset.n];
      // Rows that have no number go last, either way.
      if ((x === undefined) !== (y === undefined)) return x === undefined ? 1 : -1;
      return (x === undefined ? words.compare(a.textContent, b.textContent) : x - y) * (rising ? 1 : -1);
    };
    body.append(...[...body.rows].sort(order));
  }

  table.addEventListener("click", (event) => {
    const row = event.target.closest("tr");
    // A file that could not be read has a row, and no frames.
    if (row?.dataset.k >= recordings.length) return;
    if (row?.dataset.k) choose(Number(row.dataset.k)).then(() => plot.scrollIntoView({ block: "nearest" }));
    else if (event.target.closest("th")) sort(event.target.closest("th"));
  });
  const count = recordings.length;
  document.getElementById("all").onclick = () => choose(null);
  document.getElementById("after").onclick = () => choose(((chosen ?? -1) + 1) % count);
  document.getElementById("before").onclick = () => choose(((chosen ?? 0) + count - 1) % count);
  choose(chosen).then(() => {
    const again = () => draw(plot.layout.xaxis.range, plot.layout.yaxis.range);
    plot.on("plotly_relayout", again);
    plot.on("plotly_click", ({ points }) => { closeStart = points[0].x; again(); });
    plot.on("plotly_doubleclick", () => draw());
  });
})();
