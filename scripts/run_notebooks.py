"""Execute the notebooks, and fail if a cell does. With --store, keep the new outputs in them."""

import argparse
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", help="notebooks to run; all by default")
parser.add_argument("--store", action="store_true")
arguments = parser.parse_args()

folder = Path(__file__).parent.parent / "notebooks"
for path in [folder / f"{name}.ipynb" for name in arguments.names] or sorted(folder.glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as scratch:
        NotebookClient(notebook, timeout=900, record_timing=False, resources={"metadata": {"path": scratch}}).execute()
    if arguments.store:
        nbformat.write(notebook, path)
    print(f"{path.name}: ran")
