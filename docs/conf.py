"""The manual as a site: `sphinx-build -W --keep-going -q docs OUT`.

The pages are plain Markdown, and hold no directives. The extensions in `_ext` add the rest.
"""

import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "pypomp-core"
author = "The pypomp-core developers"
release = metadata.version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
extensions += ["contents", "folders", "reference"]
source_suffix = {".md": "markdown"}
myst_heading_anchors = 4
smartquotes = False  # it would turn a flag's two hyphens into a dash
highlight_language = "none"
default_role = "py:obj"

add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # one entry may name several
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
templates_path = ["_ext"]
