"""Reading an example script as a notebook, so that the site runs it and shows its pictures."""

import ast

from nbformat import NotebookNode, v4

KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def as_notebook(text: str) -> NotebookNode:
    """Return the docstring as a title and an introduction, and the rest as one cell."""
    module = ast.parse(text)
    title, _, introduction = ast.get_docstring(module).partition("\n")
    code = "\n".join(text.splitlines()[module.body[0].end_lineno :]).strip()
    cells = [v4.new_markdown_cell(f"# {title.rstrip('.')}\n{introduction}"), v4.new_code_cell(code)]
    return v4.new_notebook(cells=cells, metadata={"kernelspec": KERNEL})
