// How a recording is drawn, in the report and in the app.
"use strict";
const Trace = (() => {
  const INKS = {
    signal: { color: "#999999", width: 0.8 }, path: { color: "#d55e00", width: 1.3, shape: "hv" },
    donor: { color: "#009e73", width: 0.8 }, acceptor: { color: "#cc79a7", width: 0.8 },
  };
  const empty = () => ({ x: [], y: [] });
  const add = (line, x, y) => { line.x.push(x); line.y.push(y); };

  // A column's two extremes. The line goes on from the nearer, so that a jump is drawn once.
  function column(line, x, least, most) {
    const down = line.y.at(-1) > (least + most) / 2;
    for (const y of least === most ? [least] : down ? [most, least] : [least, most]) add(line, x, y);
  }

  function data(lines, shade, beyond, limits) {
    const symbol = beyond.y.map((y) => (y > (limits[0] + limits[1]) / 2 ? "triangle-up" : "triangle-down"));
    const plain = { mode: "lines", hoverinfo: "x+y", showlegend: false };
    const dye = (name) => (name === "donor" || name === "acceptor" ? { yaxis: "y3", showlegend: true } : {});
    return [
      ...Object.entries(lines).map(([name, line]) => ({ ...plain, ...line, name, line: INKS[name], ...dye(name) })),
      { ...plain, ...shade, name: "cut", yaxis: "y2", fill: "tozeroy", hoverinfo: "skip",
        fillcolor: "rgba(86,180,233,0.35)", line: { width: 0, shape: "hv" } },
      { ...plain, ...beyond, name: "beyond", mode: "markers", hoverinfo: "skip", cliponaxis: false,
        marker: { symbol, color: "#333333", size: 6 } },
    ];
  }

  // With dyes, their counts take the upper part.
  function layout(range, limits, across, dyes) {
    return {
      margin: { l: 72, r: 10, t: 24, b: 44 }, showlegend: dyes, hovermode: "x", font: { size: 13 },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" }, shapes: [],
      xaxis: { range: [...range], showgrid: false, zeroline: false, ticks: "outside", title: { text: across } },
      yaxis: { range: [...limits], zeroline: false, exponentformat: "e", domain: [0, dyes ? 0.48 : 1] },
      yaxis2: { range: [0, 1], overlaying: "y", visible: false, fixedrange: true },
      ...(dyes && { yaxis3: { domain: [0.53, 1], fixedrange: true, zeroline: false, title: { text: "counts" } } }),
    };
  }

  return { empty, add, column, data, layout };
})();
