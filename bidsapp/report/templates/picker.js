// The edge picker: unpacks what packing.py stored, and draws one edge's trajectory.
"use strict";
(() => {
  const NOT_A_NUMBER = -32768;
  const BOX = { left: 70, top: 46, right: 945, bottom: 246 };
  const [BLUE, BAND, MUTED] = ["#0072b2", "#b9d9ec", "#66727f"];

  async function inflate(text) {
    const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Uint8Array(await new Response(stream).arrayBuffer());
  }

  // Returns the times, means and SDs of the edge at `place` in a chunk.
  async function unpack(data, layer, chunk, place) {
    const bytes = await inflate(layer.chunks[chunk]);
    const bins = Math.ceil(data.volumes / layer.width);
    const [mean, sd] = [0, 1].map((kind) => {
      let whole = 0;
      return Array.from({ length: bins }, (_, bin) => {
        const at = (2 * place + kind) * bins + bin;
        const zigzag = bytes[at] | (bytes[at + bytes.length / 2] << 8);
        whole = ((whole + ((zigzag >> 1) ^ -(zigzag & 1))) << 16) >> 16;
        return whole === NOT_A_NUMBER ? NaN : whole * layer.step;
      });
    });
    // An average over several volumes is drawn as a step from the first to the last of them.
    const points = mean.flatMap((_, bin) => {
      const [first, last] = [bin * layer.width, Math.min((bin + 1) * layer.width, data.volumes) - 1];
      return [...new Set([first, last])].map((volume) => ({
        time: data.start + volume * data.interval,
        mean: mean[bin],
        reach: data.bandSds * sd[bin],
      }));
    });
    return { points: points.filter((point) => Number.isFinite(point.mean + point.reach)), layer };
  }

  function findEdge(data, target, source) {
    const place = data.leading_edges.findIndex(([t, s]) => {
      return (t === target && s === source) || (!data.directed && s === target && t === source);
    });
    if (place >= 0) return unpack(data, data.leading, 0, place);
    return data.everything && unpack(data, data.everything, target, source);
  }

  function ticks(low, high, most) {
    const power = 10 ** Math.floor(Math.log10((high - low) / most));
    const step = power * [1, 2, 5, 10].find((factor) => power * factor >= (high - low) / most);
    const first = Math.ceil(low / step);
    const length = Math.floor(high / step) - first + 1;
    return Array.from({ length }, (_, place) => Number(((first + place) * step).toPrecision(10)));
  }

  function draw(svg, data, title, points, shades) {
    const add = (tag, attributes, text = "") => {
      const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
      for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
      element.textContent = text;
      return element;
    };
    const label = (x, y, text, anchor, more) => add("text", { x, y, "text-anchor": anchor, ...more }, text);
    const rule = (d, stroke = MUTED) => add("path", { d, stroke, fill: "none", "stroke-width": 0.8 });
    const scale = (low, high, from, to) => (value) => +(from + ((value - low) / (high - low)) * (to - from)).toFixed(1);

    const ends = [0, ...points.flatMap((point) => [point.mean - point.reach, point.mean + point.reach])];
    const margin = 0.2 * (Math.max(...ends) - Math.min(...ends)) || 1;
    const values = [Math.min(...ends) - margin, Math.max(...ends) + margin];
    const times = [-0.5, data.volumes - 0.5].map((volume) => data.start + volume * data.interval);
    const x = scale(...times, BOX.left, BOX.right);
    const y = scale(...values, BOX.bottom, BOX.top);
    const curve = (side) => points.map((point) => `${x(point.time)} ${y(point.mean + side * point.reach)}`);

    add("rect", { width: "100%", height: "100%", fill: "#fff" });
    label(BOX.left, 14, title, "start", { class: "title", "font-weight": "bold", "font-size": 13 });
    label(BOX.right, 35, data.edgeKey, "end", { "font-size": 11, fill: MUTED });
    for (const { colour, spans, foot } of shades) {
      const top = foot ? BOX.bottom - 4 : BOX.top;
      const d = spans.map(([from, to]) => `M${x(from)} ${top}H${x(to)}V${BOX.bottom}H${x(from)}z`);
      add("path", { d: d.join(""), fill: colour });
    }
    add("path", { class: "band", d: `M${[...curve(-1), ...curve(1).reverse()].join("L")}`, fill: BAND, "fill-opacity": 0.8 });
    rule(`M${BOX.left} ${y(0)}H${BOX.right}`);
    add("path", { class: "mean", d: `M${curve(0).join("L")}`, fill: "none", stroke: BLUE, "stroke-width": 2 });
    rule(`M${BOX.left} ${BOX.top}H${BOX.right}V${BOX.bottom}H${BOX.left}z`);

    for (const time of ticks(...times, 12)) {
      rule(`M${x(time)} ${BOX.bottom}v4`);
      label(x(time), BOX.bottom + 17, time, "middle");
    }
    for (const value of ticks(...values, 7)) {
      rule(`M${BOX.left} ${y(value)}h-4`).dataset.value = value;
      label(BOX.left - 7, y(value) + 4, String(value).replace("-", "−"), "end");
    }
    label((BOX.left + BOX.right) / 2, BOX.bottom + 36, "Time (s)", "middle");
    label(-(BOX.top + BOX.bottom) / 2, 16, data.unit, "middle", { transform: "rotate(-90)" });

    let left = BOX.left;
    for (const key of [{ label: `mean ± ${data.bandSds} SD`, colour: BLUE }, ...shades]) {
      add("rect", { x: left, y: 26, width: 18, height: 10, fill: key.colour, stroke: "#c9d0d7" });
      const text = label(left + 23, 35, key.label, "start", { "font-size": 11 });
      // Text in a closed section may have no length yet.
      left += 40 + (text.getComputedTextLength() || 7 * key.label.length);
    }
  }

  // Quotes the edge's row of each table in its section.
  function tableLines(section, edges) {
    return Array.from(section.querySelectorAll(".table"), (table) => {
      const row = table.querySelector(edges.map((edge) => `tr[data-edge="${edge}"]`).join());
      const headings = table.querySelectorAll("th");
      const cells = Array.from(row?.cells ?? [], (cell, at) => `${headings[at].textContent} = ${cell.textContent}`);
      const text = cells.slice(2, 6).join(", ") || table.dataset.unlisted;
      return text && `${table.querySelector("summary").textContent}: ${text}.`;
    }).filter(Boolean);
  }

  function connect(picker) {
    const data = JSON.parse(picker.querySelector("script").textContent);
    const section = picker.closest(".analysis");
    const [source, target, shading] = picker.querySelectorAll("select");
    const [svg, status, save] = [".plot", ".status", ".save"].map((part) => picker.querySelector(part));
    for (const select of [source, target]) {
      select.append(...data.nodes.map((name, place) => new Option(name, place)));
    }
    shading.append(...data.shadings.map(({ name }, place) => new Option(`contrast ${name}`, place)));
    const edgeName = (t, s) => `${data.nodes[s]}${data.link}${data.nodes[t]}`;
    let latest = 0;

    async function show() {
      const request = ++latest;
      const [t, s] = [target.selectedIndex, source.selectedIndex];
      const edge = await findEdge(data, t, s);
      if (request !== latest) return;
      const title = edgeName(t, s);
      const lines = tableLines(section, data.directed ? [[t, s]] : [[t, s], [s, t]]);
      const drawn = Boolean(edge?.points.length) && (data.directed || t !== s);
      svg.replaceChildren();
      svg.setAttribute("aria-label", title);
      save.hidden = !drawn;
      if (drawn) {
        draw(svg, data, title, edge.points, data.shadings[shading.selectedIndex].shades);
        save.href = `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(svg))}`;
        if (edge.layer.width > 1) lines.unshift(`Averaged over ${edge.layer.width} volumes at a time.`);
      } else if (edge) {
        lines.unshift(`${title} is n/a: ${t === s && !data.directed ? "lag 0 has no self-connections" : "a region is not usable"}.`);
      } else {
        lines.unshift(`${title} does not fit in this page. It is mean[:, ${t}, ${s}] in ${data.file}.`);
      }
      status.replaceChildren(...lines.map((line) => Object.assign(document.createElement("p"), { textContent: line })));
      picker.dataset.shown = [t, s];
    }

    function pick(edge) {
      [target.selectedIndex, source.selectedIndex] = edge;
      show();
    }

    // Returns the (target, source) under the pointer, if that is over a matrix.
    function cellAt(event) {
      const box = event.target.closest("svg")?.querySelector("image[data-cells]")?.getBoundingClientRect();
      if (!box) return null;
      const shares = [(event.clientY - box.top) / box.height, (event.clientX - box.left) / box.width];
      const inside = shares.every((share) => share >= 0 && share < 1);
      return inside ? shares.map((share) => Math.floor(share * data.nodes.length)) : null;
    }

    picker.addEventListener("change", show);
    section.addEventListener("click", (event) => {
      const row = event.target.closest("tr[data-edge]");
      const edge = row ? row.dataset.edge.split(",").map(Number) : cellAt(event);
      if (!edge) return;
      pick(edge);
      picker.scrollIntoView({ block: "nearest" });
    });
    for (const image of section.querySelectorAll("image[data-cells]")) {
      const frame = image.closest("[role=img]");
      frame.addEventListener("mousemove", (event) => {
        const edge = cellAt(event);
        frame.title = edge ? edgeName(...edge) : "";
        frame.classList.toggle("pickable", Boolean(edge));
      });
    }
    pick(data.first);
  }

  for (const picker of document.querySelectorAll(".picker")) {
    if (window.DecompressionStream) connect(picker);
    else picker.querySelector(".status").textContent = "The edge picker needs a browser from 2023 or later.";
  }
})();
