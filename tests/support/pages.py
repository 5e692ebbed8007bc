"""Reading the web's pages and figures as a test needs them."""

import html
import json
import re
from html.parser import HTMLParser
from typing import NamedTuple


class Element(NamedTuple):
    tag: str
    attributes: dict


def elements(page, *tags):
    """Return a response's elements with these tags, in order."""
    matching = []

    class Collector(HTMLParser):
        def handle_starttag(self, tag, attributes):
            if tag in tags:
                matching.append(Element(tag, dict(attributes)))

    Collector().feed(page.text)
    return matching


def fields(page):
    """Return the attributes of each of a page's visible fields, by its name."""
    inputs = [element.attributes for element in elements(page, "input", "select", "textarea")]
    return {field["name"]: field for field in inputs if "name" in field and field.get("type") != "hidden"}


def links(page):
    return [element.attributes["href"] for element in elements(page, "a")]


def plain_text(markup):
    return " ".join(html.unescape(re.sub("<.*?>", "", markup, flags=re.DOTALL)).split())


def notes(page):
    """Return the texts of a page's confirmations, refusals and warnings."""
    texts = re.findall(r'<p class="note[^>]*>(.*?)</p>', page.text, re.DOTALL)
    return [plain_text(text) for text in texts if text]


def table(page, key):
    """Return the texts of one of a page's tables, as a list for each heading."""
    markup = page.text.partition(f'class="table" id="{key}"')[2].partition("</table>")[0]
    headings = [plain_text(heading) for heading in re.findall(r"<th .*?</th>", markup, re.DOTALL)]
    cells = [plain_text(cell) for cell in re.findall(r"<td.*?</td>", markup, re.DOTALL)]
    return {heading: cells[place :: len(headings)] for place, heading in enumerate(headings)}


def figure_metadata(svg):
    """Return what an SVG's text says of its `size`, its points (`hints`) and its zoomable axes (`zooms`)."""
    return json.loads(html.unescape(re.search('<metadata id="ionrepo">(.*?)</metadata>', svg)[1]))


def point_in_browser(page, figure, is_wanted):
    """Return where in a figure's image the first point is whose hint `is_wanted`, once it can be pointed at."""
    image = figure.locator("img")
    image.scroll_into_view_if_needed()
    figure.get_by_role("group").wait_for()
    metadata = figure_metadata(page.request.get(image.get_attribute("src")).text())
    x, y, *_ = next(filter(is_wanted, metadata["hints"]))
    scale = image.bounding_box()["width"] / metadata["size"][0]
    return {"x": x * scale, "y": y * scale}
