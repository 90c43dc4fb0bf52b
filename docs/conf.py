"""Build the site from the checkout's root: sphinx-build -W -c docs . build/site"""

from docutils import nodes
from latex2mathml.converter import convert

project = "spetestnp"
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "data/README.md", "docs/**", "vignettes/*.md"]
include_patterns.append("benchmarks/README.md")

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
default_role = "code"

html_theme = "furo"
# At this size a printed diagnosis fits the page without scrolling.
html_theme_options = {"light_css_variables": {"code-font-size": "75%"}}
html_static_path = ["static"]
html_css_files = ["site.css"]
html_title = "spetestnp"
html_show_copyright = False
html_math_renderer = "mathml"  # browsers typeset it themselves, so the site needs no network


def _typeset(display):
    def visit(translator, node):
        translator.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.add_html_math_renderer("mathml", _typeset("inline"), _typeset("block"))
