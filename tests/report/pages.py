"""Reading pages and figures as a reader would, with no code of the product's."""

import base64
import io
import json
import re
from html.parser import HTMLParser
from xml.etree import ElementTree as ET

import numpy as np
from PIL import Image

NAMES = ("</script><b>A&B", '=1+2 "x"', "<img src=x onerror=alert(1)>", "@plain")
DRIVER, DRIVEN = NAMES[:2]
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
SVG = "{http://www.w3.org/2000/svg}"
XLINK = "{http://www.w3.org/1999/xlink}"
_VOID = {"meta", "link", "img", "wbr"}

# Returns what is wrong with the layout: sideways scrolling, and labels cut off or on one another.
_LAYOUT_FAULTS = """() => {
  for (const part of document.querySelectorAll("details")) part.open = true;
  const faults = [];
  if (document.documentElement.scrollWidth > innerWidth) faults.push("the page scrolls sideways");
  for (const table of document.querySelectorAll(".scroll")) {
    const headings = table.querySelector("thead").textContent;
    if (table.scrollWidth > table.clientWidth) faults.push(`too wide: ${headings}`);
  }
  for (const svg of document.querySelectorAll("svg")) {
    const frame = svg.getBoundingClientRect();
    const texts = Array.from(svg.querySelectorAll("text"), (text) => {
      const angle = Number(/rotate\\((-?\\d+)/.exec(text.getAttribute("transform"))?.[1] ?? 0);
      const level = angle % 90 === 0;
      return { words: text.textContent, box: text.getBoundingClientRect(), level };
    });
    texts.forEach(({ words, box, level }, place) => {
      const outside = Math.max(frame.left - box.left, box.right - frame.right,
                               frame.top - box.top, box.bottom - frame.bottom);
      if (outside > 1) faults.push(`cut off: ${words}`);
      for (const other of texts.slice(0, place).filter((text) => level && text.level)) {
        const wide = Math.min(box.right, other.box.right) - Math.max(box.left, other.box.left);
        const tall = Math.min(box.bottom, other.box.bottom) - Math.max(box.top, other.box.top);
        if (wide > 3 && tall > 3) faults.push(`${words} covers ${other.words}`);
      }
    });
  }
  return faults;
}"""
_USE_WIDE_FONT = """() => {
  for (const part of document.querySelectorAll("body, svg, text")) {
    part.style.fontFamily = '"DejaVu Sans", Verdana, sans-serif';
  }
}"""


def layout_faults(page):
    """Check in this machine's font, then in the wide one of a Linux without Arial."""
    faults = page.evaluate(_LAYOUT_FAULTS)
    page.evaluate(_USE_WIDE_FONT)
    return faults + page.evaluate(_LAYOUT_FAULTS)


class Visit:
    """A browser tab that notes every error, dialogue and request for anything but its page."""

    def __init__(self, page, path):
        self.page, self.faults = page, []
        page.on("console", self._note)
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("dialog", lambda dialog: (self.faults.append(dialog.message), dialog.dismiss()))
        page.on(
            "request",
            lambda request: (
                request.url.startswith((path.as_uri(), "data:")) or self.faults.append(request.url)
            ),
        )
        page.goto(path.as_uri())

    def _note(self, message):
        if not message.text.startswith("Canvas2D"):  # advice on the speed of nilearn's viewer
            self.faults.append(message.text)


class _Tree(HTMLParser):
    def __init__(self):
        super().__init__()
        self.builder = ET.TreeBuilder()

    def handle_starttag(self, tag, attrs):
        self.builder.start(tag, {name: value or "" for name, value in attrs})
        if tag in _VOID:
            self.builder.end(tag)

    def handle_endtag(self, tag):
        self.builder.end(tag)

    def handle_data(self, data):
        self.builder.data(data)


def parse(path):
    tree = _Tree()
    tree.feed(path.read_text("utf-8"))
    return tree.builder.close()


def words(element):
    return " ".join("".join(element.itertext()).split())


def section(path, name):
    return words(parse(path).find(f".//*[@id='{name}']"))


def shown_table(path, title, within=""):
    """Return, as dicts of text, the rows of the first table with this title in such a section."""
    parts = parse(path).iterfind(".//details[@class='analysis']") if within else [parse(path)]
    part = next(part for part in parts if not within or within in words(part.find("summary")))
    tables = part.iterfind(".//details[@class='table']")
    table = next(table for table in tables if words(table.find("summary")) == title)
    header = [words(cell) for cell in table.iter("th")]
    return [dict(zip(header, map(words, row), strict=True)) for row in table.find(".//tbody")]


def figure(folder, pattern):
    (path,) = folder.rglob(f"{pattern}_figure.svg")
    return ET.parse(path).getroot()


def labels(svg):
    """Return (text, x, y) of each label."""
    return [(text.text, *_place(text)) for text in svg.iter(f"{SVG}text")]


def _place(text):
    if text.get("x"):
        return float(text.get("x")), float(text.get("y"))
    return points(text.get("transform"))[0]


def pixels(image):
    """Decode an embedded picture as (rows, columns, RGB), the way round that it is shown."""
    content = base64.b64decode(image.get(f"{XLINK}href").partition(",")[2])
    across, _, _, down, *_ = map(float, re.findall(r"-?[\d.]+", image.get("transform")))
    rows = np.array(Image.open(io.BytesIO(content)).convert("RGB"), dtype=int)
    return rows[:: int(np.sign(down)), :: int(np.sign(across))]


def points(path_data):
    pairs = re.findall(r"(-?[\d.]+) (-?[\d.]+)", path_data)
    return [(float(x), float(y)) for x, y in pairs]


def edit_sidecars(folder, pattern, **changes):
    for path in folder.rglob(f"{pattern}.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | changes))
