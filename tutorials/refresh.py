"""Runs the notebooks and stores them with small outputs: ``python tutorials/refresh.py [NOTEBOOK ...]``."""

import base64
import io
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

#: Enough for the colour scales and the smoothed lines, at a third of the bytes.
_COLOURS = 128


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(notebook, timeout=600, record_timing=False, coalesce_streams=True, resources=resources).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if _shrink(output)]
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, path)


def _shrink(output: nbformat.NotebookNode) -> bool:
    """Returns whether anything is left to show."""
    if output.output_type == "stream":
        if output.name == "stderr":
            # Warnings stay, without the temporary file that they point to. Progress bars go.
            output.text = "".join(re.findall(r"\w*Warning: .*\n", output.text))
        return bool(output.text)
    if "image/png" in output.data:
        picture = Image.open(io.BytesIO(base64.b64decode(output.data["image/png"]))).convert("RGB")
        small = io.BytesIO()
        picture.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
            small, "png", optimize=True
        )
        output.data["image/png"] = base64.b64encode(small.getvalue()).decode()
    return True


if __name__ == "__main__":
    for name in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb")):
        print(name)
        refresh(Path(name))
