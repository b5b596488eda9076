const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
const find = (symbol) => CHARTS.find((chart) => chart.symbol === symbol);
const PALETTE = ["#4e79a7", "#f28e2b", "#59a14f", "#e15759", "#76b7b2", "#edc948", "#b07aa1", "#ff9da7", "#9c755f", "#86bcdf", "#b6992d"];
const LOG_SCALE_RATIO = 10;

function plot(id, chart, traces, yaxis, extra = {}) {
  const axis = { gridcolor: colour("--line"), zerolinecolor: colour("--line") };
  const layout = {
    margin: { l: 60, r: 10, t: 10, b: 30 },
    font: { color: colour("--text"), family: "system-ui, sans-serif" },
    paper_bgcolor: colour("--ground"),
    plot_bgcolor: colour("--ground"),
    hovermode: "x unified",
    legend: { orientation: "h", y: -0.1, traceorder: "normal" },
    xaxis: { ...axis, type: "date", range: [chart.dates[0], chart.dates.at(-1)], hoverformat: "%Y-%m-%d" },
    yaxis: { ...axis, ...yaxis },
    ...extra,
  };
  Plotly.react(id, traces, layout, { responsive: true, displayModeBar: false });
}

function scaledTo(chart, other) {
  const positions = new Map(other.dates.map((date, position) => [date, position]));
  const common = chart.dates.findIndex((date, own) => chart.levels[own] && other.levels[positions.get(date)]);
  if (common < 0) return [];
  const first = positions.get(chart.dates[common]);
  const y = other.levels.slice(first).map((level) => (level * chart.levels[common]) / other.levels[first]);
  return [{ x: other.dates.slice(first), y, name: `${other.symbol}, scaled`, line: { color: PALETTE[1], width: 1.3 } }];
}

function drawLevels(chart) {
  const other = find(byId("other").value);
  const own = { x: chart.dates, y: chart.levels, name: chart.symbol, mode: "lines", line: { color: colour("--accent"), width: 1.5 } };
  const shade = { type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below", fillcolor: colour("--tint"), line: { width: 0 } };
  const shapes = chart.beforeLaunch ? [{ ...shade, x0: chart.dates[0], x1: chart.dates[chart.beforeLaunch - 1] }] : [];
  const yaxis = { type: byId("log").checked ? "log" : "linear", tickformat: ",~r", hoverformat: ",.2f" };
  if (byId("log").checked) yaxis.dtick = "D2";
  plot("levels", chart, [own, ...(other ? scaledTo(chart, other) : [])], yaxis, { shapes });
}

function drawMembers(chart) {
  byId("members").hidden = !chart.weights.length;
  const bands = chart.weights.map(([name, y], position) => {
    const fillcolor = name === OTHERS ? "#a9b0ba" : PALETTE[position];
    // Plotly reads a few HTML tags in a name, and an asset's id is plain text.
    name = name.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
    return { x: chart.weightDates, y, name, stackgroup: "weights", mode: "lines", fillcolor, line: { width: 0, shape: "hv", color: fillcolor } };
  });
  plot("weights", chart, bands, { tickformat: ".0%", hoverformat: ".1%", range: [0, 1] }, { showlegend: true });

  const column = (position) => chart.changes.map((change) => change[position]);
  const span = Date.parse(chart.dates.at(-1)) - Date.parse(chart.dates[0]);
  const bars = { type: "bar", x: column(0), y: column(1), customdata: column(2), width: span / 120, marker: { color: colour("--accent") } };
  plot("turnover", chart, [{ ...bars, hovertemplate: "%{y:.2%} %{customdata}<extra></extra>" }], { tickformat: ".1~%", rangemode: "tozero" });
}

function draw() {
  const chart = find(byId("index").value);
  drawLevels(chart);
  const fall = { x: chart.dates, y: chart.drawdowns, name: chart.symbol, mode: "lines", fill: "tozeroy", line: { color: PALETTE[3], width: 1 } };
  plot("drawdown", chart, [fall], { tickformat: ".0%", hoverformat: ".1%" });
  drawMembers(chart);

  for (const row of document.querySelectorAll("tbody tr")) row.classList.toggle("chosen", row.dataset.index === chart.symbol);
  const notices = [...byId("notices").children];
  for (const notice of notices) notice.hidden = ![chart.symbol, ""].includes(notice.dataset.index);
  byId("notice-count").textContent = `For ${chart.symbol} and the run as a whole: ${notices.filter((each) => !each.hidden).length}.`;
}

function showChosen() {
  const chart = find(location.hash.slice(1)) ?? CHARTS[0];
  const lowest = Math.min(...chart.levels);
  byId("index").value = chart.symbol;
  byId("log").checked = lowest > 0 && Math.max(...chart.levels) > LOG_SCALE_RATIO * lowest;
  draw();
}

byId("index").onchange = () => (location.hash = byId("index").value);
byId("other").onchange = byId("log").onchange = matchMedia("(prefers-color-scheme: dark)").onchange = draw;
onhashchange = showChosen;
showChosen();
