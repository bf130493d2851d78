"""The settings of the docs site. `make docs` builds it."""

import re
from importlib.metadata import version as version_of

project = "tempervol"
release = version_of(project)
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
add_module_names = False
default_role = "literal"


def keep_the_layout(app, what, name, obj, options, lines):
    """Docstrings are plain text. An indented block is an equation or an example, and a line that
    begins `name:` describes a setting."""
    text = re.sub(r"\n\n(?=    )", "\n\n::\n\n", "\n".join(lines))
    blocks = []
    for block in text.split("\n\n"):
        if block == "::" and blocks and blocks[-1].startswith("    "):
            continue
        if not block.startswith("    "):
            block = re.sub(r"\n +", " ", block).replace("*", r"\*").replace("|", r"\|")
            block = re.sub(r"(?m)^(\w+(?:, \w+)*): ", r"\n``\1``: ", block)
        blocks.append(block)
    lines[:] = "\n\n".join(blocks).split("\n")


def setup(app):
    app.connect("autodoc-process-docstring", keep_the_layout)
