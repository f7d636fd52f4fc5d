"""A Sphinx extension that draws equations as SVG, so that a reader needs no script and no font."""

import re
from html import escape
from typing import Any
from xml.etree import ElementTree

import ziamath
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

#: The size of a drawing's font, in its own units. It is shown as large as the text around it.
_EM = 16
#: How far an equation may shrink on a narrow page. Beyond that it scrolls.
_SMALLEST = 0.75
_TAG = re.compile(r"\\tag\{(.*?)\}")
_SIGN = re.compile(r"=\s*-")


def drawing(latex: str, node: nodes.Element, inline: bool) -> str:
    """Return an SVG in the colour of the text, on its baseline. Warn of an unknown command."""
    # Ziamath would space a leading minus as a subtraction.
    formula = ziamath.Latex(
        _SIGN.sub(r"= \\text{−}", latex), size=1.1 * _EM, inline=inline, color="currentColor"
    )
    if unknown := re.findall(r"\\\w+", ElementTree.tostring(formula.mathml, encoding="unicode")):
        logging.getLogger(__name__).warning("unknown command %s", unknown[0], location=node)
    svg = formula.svgxml()
    _, top, width, height = (float(each) / _EM for each in svg.get("viewBox").split())
    style = f"width:{width:.2f}em;height:{height:.2f}em;vertical-align:{-top - height:.2f}em"
    style += f";max-width:max(100%,{_SMALLEST * width:.2f}em)"
    svg.attrib |= {"style": style, "role": "img", "aria-label": " ".join(latex.split())}
    return ElementTree.tostring(svg, encoding="unicode")


def _inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(drawing(node.astext(), node, inline=True))
    raise nodes.SkipNode


def _block(writer: HTML5Translator, node: nodes.math_block) -> None:
    # Equations that stand side by side are drawn apart, so that a narrow page can stack them.
    parts = _TAG.sub("", node.astext()).split(r"\qquad")
    body = "".join(drawing(part, node, inline=False) for part in parts)
    number = "".join(f"<span>({escape(tag)})</span>" for tag in _TAG.findall(node.astext()))
    writer.body.append(f'<div class="equation"><div>{body}</div>{number}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, Any]:
    ziamath.config.svg2 = False  # Its shared symbols would repeat their ids on a page.
    ziamath.config.precision = 2
    app.add_html_math_renderer("svg", (_inline, None), (_block, None))
    return {"parallel_read_safe": True}
