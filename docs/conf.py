"""Builds the README and these pages as a site, which needs no internet to build or to view.

    sphinx-build -q -E -W -c docs . build/manual        (from the root of a clone, with the extra `docs`)

The pages are plain Markdown, so that they read the same on GitHub. This file adds what only the site has: the sidebar,
from the README's table of pages, and the Python reference, from the docstrings.
"""

import importlib
import inspect
import re
import shutil
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

PACKAGES = {name: importlib.import_module(name) for name in ("ecomodel", "continuum", "abm", "bridge", "experiments")}
PUBLIC = {f"{name}.{key}": getattr(package, key) for name, package in PACKAGES.items() for key in package.__all__}
# Of these classes, only the members for users are shown. The others serve the engines.
MEMBERS = {
    "ecomodel.Scenario": "with_values, to_dict, to_toml",
    "abm.Ecosystem": "step, advance, densities, consumption",
    "abm.TraitEcosystem": "step, advance, densities",
    "experiments.CheckpointFolder": "holds, clear",
}

project = html_title = "ecobridge"
root_doc = "README"
include_patterns = ["README.md", "docs/*.md"]
exclude_patterns = [".*", "build", "results"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
highlight_language = "text"

default_role = "code"  # for `names` in docstrings
add_module_names = False  # The sections name the packages, and a result's module is not public.
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_copy_source = html_show_copyright = html_use_index = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]


def sidebar(readme):
    """Make a section of the sidebar from each row of the README's table of pages."""
    rows = re.findall(r"^\| \*\*(.+?)\*\* \|(.*)", readme.partition("## Manual")[2], re.M)
    pages = {group: "\n".join(re.findall(r"\]\((docs/[\w-]+)\.md\)", links)) for group, links in rows}
    return "".join(f"\n```{{toctree}}\n:hidden:\n:caption: {group}\n\n{names}\n```\n" for group, names in pages.items())


def result_classes():
    """Find the classes that the public functions return, other than the public ones."""
    found = {}
    for function in filter(inspect.isfunction, PUBLIC.values()):
        for name in re.findall(r"\w+", str(function.__annotations__["return"])):
            result = getattr(inspect.getmodule(function), name, None)
            if (
                inspect.isclass(result)
                and result.__module__.split(".")[0] in PACKAGES
                and result not in PUBLIC.values()
            ):
                found[f"{result.__module__}.{name}"] = result
    return dict(sorted(found.items(), key=lambda item: item[1].__name__))


def entry(name, thing):
    """Write the directive that documents a function or a class."""
    if not inspect.isclass(thing):
        lines = [f".. autofunction:: {name}"]
    elif issubclass(thing, Exception):
        lines = [f".. autoexception:: {name}"]
    elif name in MEMBERS:
        lines = [f".. autoclass:: {name}", f":members: {MEMBERS[name]}"]
    elif name in PUBLIC:
        lines = [f".. autoclass:: {name}", ":members:", ":inherited-members: Agent, tuple"]
    else:
        lines = [f".. autoclass:: {name}()", ":members:"]  # Users do not construct results, so no arguments are shown.
    if inspect.isclass(thing) and issubclass(thing, tuple):
        lines.append(f":exclude-members: {', '.join(thing._fields)}")  # which its docstring describes
    return "```{eval-rst}\n" + "\n   ".join(lines) + "\n```\n"


def reference():
    """Write a section for each package, and one for the results that their functions return."""
    parts = []
    for package, module in PACKAGES.items():
        parts += [f"## {package}", inspect.getdoc(module)]
        parts += [entry(f"{package}.{name}", getattr(module, name)) for name in module.__all__]
    parts += ["## Results", "The functions above return these. There is no need to import them."]
    return "\n\n".join(["", *parts, *(entry(name, thing) for name, thing in result_classes().items())])


def complete_page(app, page, source):
    """Link each public name to its entry, and add the sidebar and the reference to their pages."""
    text = re.sub(r"(?<!\[)`([\w.]+)`", lambda code: "{py:obj}" * (code[1] in PUBLIC) + code[0], source[0])
    source[0] = text + (sidebar(text) if page == root_doc else reference() if page == "docs/python" else "")


def keep_as_prose(app, kind, name, thing, options, lines):
    """Keep a docstring's formulas from being read as markup, and link the pages that it names."""
    text = re.sub(r"`[^`]*`|^ *\*+\w+:|([*|])", lambda m: "\\" * bool(m[1]) + m[0], "\n".join(lines), flags=re.M)
    text = re.sub(r"(docs/[\w-]+)\.md", r":doc:`/\1`", text)
    # What stands before a colon in the first line would be taken for a type, so an invisible line goes first.
    text = text.replace("Returns:\n", "Returns:\n    \\ \n")
    lines[:] = ["\\ "] * (kind == "property") + text.split("\n")


def add_front_page(app, error):
    if not error and app.builder.name == "html":
        shutil.copyfile(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", keep_as_prose, priority=100)
    app.connect("build-finished", add_front_page)
