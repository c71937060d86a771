// Finds an item and draws its days. Users' text goes in only as text nodes.
const items = JSON.parse(document.getElementById("items").textContent);
const [find, found, figure] = ["find", "found", "item"].map((id) => document.getElementById(id));
const [GREY, BLUE, GREEN, RED, PURPLE] = ["#7b8794", "#1f5f99", "#2e7d32", "#b3261e", "#7b3fa0"];
const MOST_FOUND = 6;

function make(parent, tag, attributes = {}, text = "") {
  const isDrawn = tag === "svg" || parent instanceof SVGElement;
  const space = isDrawn ? "http://www.w3.org/2000/svg" : "http://www.w3.org/1999/xhtml";
  const node = parent.appendChild(document.createElementNS(space, tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

const label = ([id, name]) => `${id} ${name}`.trim();
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const units = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });
const sum = (points) => points.reduce((total, [, value]) => total + value, 0);
const dateOf = (day) =>
  new Date(Date.parse(figure.dataset.today) + day * 864e5).toLocaleDateString("en-GB", {
    day: "numeric", month: "short", timeZone: "UTC",
  });

// A panel has its own days and scale, and gives the ways to draw on it.
function panel(parent, title, first, end, highest, keys) {
  const box = make(parent, "div");
  make(box, "h3", {}, title);
  const width = Math.max(box.clientWidth, 200), [left, top, bottom] = [44, 8, 190];
  const svg = make(box, "svg", { viewBox: `0 0 ${width} 212`, role: "img", "aria-label": title });
  const power = 10 ** Math.floor(Math.log10(Math.max(highest, 2) / 2));
  const step = power * [1, 2, 5, 10].find((factor) => 5 * factor * power >= highest);
  const most = step * Math.max(Math.ceil(highest / step), 1), each = (width - left - 4) / (end - first);
  const x = (day) => left + (day - first + 0.5) * each, y = (value) => bottom - (Math.max(value, 0) / most) * (bottom - top);
  const text = (x, y, anchor, words) => make(svg, "text", { x, y, "text-anchor": anchor, fill: "#56616d" }, words);
  for (let value = 0; value <= most; value += step) {
    make(svg, "path", { d: `M${left} ${y(value)}H${width}`, stroke: "#dde2e7" });
    text(left - 5, y(value) + 4, "end", value.toLocaleString("en", { notation: "compact" }));
  }
  const gap = [1, 2, 7, 14, 28, 56, 112].find((days) => days * each > 52) ?? 364;
  for (let day = Math.ceil(first / gap) * gap; day < end && x(day) < width - 18; day += gap)
    text(x(day), 206, "middle", day ? dateOf(day) : "Today");
  for (const [colour, words] of keys) make(box, "span", { class: "key", style: `color:${colour}` }, words);
  const path = (points) => points.map(([day, value]) => `${x(day)},${y(value)}`).join(" ");
  const tip = (node, day, value) => make(node, "title", {}, `${dateOf(day)}: ${units(value)}`);
  return {
    line: (points, stroke, dashes = "none") =>
      make(svg, "polyline", { points: path(points), fill: "none", stroke, "stroke-width": 2, "stroke-dasharray": dashes }),
    band: (low, high) => make(svg, "polygon", { points: path([...low, ...[...high].reverse()]), fill: BLUE, opacity: 0.15 }),
    bars: (points, fill, opacity) => points.forEach(([day, value]) => tip(make(svg, "rect", {
      x: x(day) - 0.35 * each, y: y(value), width: 0.7 * each, height: bottom - y(value), fill, opacity,
    }), day, value)),
    marks: (points, fill, sign, height) => points.forEach(([day, value]) =>
      tip(make(svg, "text", { x: x(day), y: bottom - height, "text-anchor": "middle", "font-size": 14, fill }, sign), day, value)),
  };
}

function draw(item) {
  figure.replaceChildren();
  const caption = make(figure, "figcaption"), [id, , chart] = item;
  make(caption, "b", {}, label(item));
  const more = `crossdock item ${id}`;
  if (!chart) return make(caption, "span", {}, `Its chart is left out. Run: ${more}`);
  const of = (name) => (chart[name]?.[1] ?? []).map((value, at) => [chart[name][0] + at, value]);
  const some = (name) => of(name).filter(([, value]) => value > 0);
  const highest = (...names) => Math.max(0, ...names.flatMap(of).map(([, value]) => value));
  const [sold, forecast, short, expires] = [of("sold").slice(-28), of("forecast").slice(0, 28), some("short"), some("expires")];
  make(caption, "p", {}, [
    sold.length && `Sold ${units(sum(sold))} in the last ${sold.length} days.`,
    `Forecast: ${units(sum(forecast))} in the next ${forecast.length}.`,
    short.length ? `A store runs out on ${dateOf(short[0][0])}; ${units(sum(short))} will be short in these ${of("short").length} days.` : "No store runs out.",
    expires.length && `${units(sum(expires))} will expire, from ${dateOf(expires[0][0])}.`,
  ].filter(Boolean).join(" "));
  const both = make(figure, "div", { class: "columns" }), [past, coming] = [make(both, "div"), make(both, "div")];
  const sales = panel(past, "Sales a day", chart.sold?.[0] ?? 0, of("forecast").length, highest("sold", "high"),
    [[GREY, "▮ sold"], [BLUE, "━ forecast, shaded where 4 days in 5 fall"]]);
  sales.bars(of("sold"), GREY, 1);
  sales.band(of("low"), of("high"));
  sales.line(of("forecast"), BLUE);
  const stock = panel(coming, "Stock each morning", 0, of("in_stores").length, highest("in_stores", "at_warehouse", "arrives"),
    [[BLUE, "━ in stores"], [GREY, "╍ at the warehouse"], [GREEN, "▮ purchase arrives"], [RED, "✖ a store is out"], [PURPLE, "◆ expires"]]);
  stock.bars(some("arrives"), GREEN, 0.4);
  stock.line(of("at_warehouse"), GREY, "5 3");
  stock.line(of("in_stores"), BLUE);
  stock.marks(short, RED, "✖", 2);
  stock.marks(expires, PURPLE, "◆", 18);
  make(figure, "p", { class: "soft" }, `In units, for all stores, if the plan is followed. For each store: ${more}`);
}

function search() {
  const text = plain(find.value.trim()), words = text.split(/\s+/);
  const isExact = (item) => plain(item[0]) === text;
  const matches = items.filter((item) => words.every((word) => (item.plain ??= plain(label(item))).includes(word)));
  const shown = [...matches.filter(isExact), ...matches.filter((item) => !isExact(item))].slice(0, MOST_FOUND);
  found.replaceChildren();
  figure.replaceChildren();
  for (const item of shown)
    make(found, "button", { type: "button" }, label(item)).onclick = ({ target }) => {
      for (const button of found.querySelectorAll("button")) button.setAttribute("aria-pressed", button === target);
      draw(item);
    };
  const rest = matches.length - shown.length;
  make(found, "span", { class: "soft" }, rest ? ` and ${rest.toLocaleString("en")} more` : shown.length ? "" : "No planned item has that name or id.");
  found.querySelector("button")?.click();
}

find.oninput = search;
onresize = () => found.querySelector("[aria-pressed=true]")?.click();
search();
