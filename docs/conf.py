"""Sphinx's settings for `make docs`. The pages are plain Markdown, so directives are added here."""

import builtins
import importlib
import re
from collections.abc import Iterable
from importlib.metadata import version as installed

from markdown_it import MarkdownIt
from sphinx.addnodes import pending_xref

project = "OTFS for FPGAs"
release = installed("otfs-fpga")
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_heading_anchors = 4
highlight_language = "none"
suppress_warnings = ["misc.highlighting_failure"]  # Code such as CSV is then shown plain.
smartquotes = False  # It would turn the dashes of a flag into one.

autodoc_default_options = {"members": True, "undoc-members": True, "member-order": "bysource"}
autodoc_preserve_defaults = True
add_module_names = False
maximum_signature_line_length = 100
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]


def add_navigation(app, page, source):
    """Make the side bar from the index: each heading, then the first link of each row under it."""
    if page != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        rows = re.findall(r"^\| \[(.+?)\]\((.+?)\.md\)", section, re.M)
        entries = "".join(f"{title.replace('`', '')} <{path}>\n" for title, path in rows)
        caption = section.partition("\n")[0]
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def describe_constant(name, value):
    """Return the entry of a public constant, which autodoc skips because it has no docstring."""
    if isinstance(value, Iterable):
        text = f"Holds {', '.join(f'``{key}``' for key in value)}."
    else:
        text = f"A ready-made ``{type(value).__name__}``."
    return f"\n.. py:data:: {name}\n\n   {text}\n"


def api_directives(comment):
    package = importlib.import_module(comment[1])
    public = {name: getattr(package, name) for name in package.__all__}
    constants = (describe_constant(*item) for item in public.items() if not callable(item[1]))
    return f"```{{eval-rst}}\n.. automodule:: {comment[1]}\n{''.join(constants)}```"


def add_api(app, page, source):
    """Replace a page's comment `<!-- api: PACKAGE -->` with that package's public names."""
    source[0] = re.sub(r"^<!-- api: (\S+) -->$", api_directives, source[0], flags=re.M)


def render_docstring(app, kind, name, thing, options, lines):
    """Render a docstring as Markdown, because autodoc would read it as reStructuredText."""
    text = "\n".join(lines)
    # Python gives this docstring to every field of a named tuple.
    if text.startswith("Alias for field number") or not text.strip():
        lines.clear()
        return
    html = MarkdownIt("commonmark", {"html": False}).enable("table").render(text)
    lines[:] = [".. raw:: html", "", *(f"   {line}" for line in html.splitlines()), ""]


def keep_builtin_types(app, doctree):
    """Stop Sphinx from linking a type such as `bytes` to a field that has the same name."""
    for link in doctree.findall(pending_xref):
        if hasattr(builtins, link["reftarget"]):
            link.attributes.pop("refspecific", None)


def setup(app):
    app.connect("doctree-read", keep_builtin_types)
    app.connect("source-read", add_navigation)
    app.connect("source-read", add_api)
    app.connect("autodoc-process-docstring", render_docstring)
    return {"parallel_read_safe": True}
