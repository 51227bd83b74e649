"""Redraw the pictures of the manual's gallery: of the pages named, or else of all.

    python scripts/draw_gallery.py [lens room ...]

A page's commands are the lines `python demos/...` of its sh blocks. They run in an empty folder,
and each `images/NAME.webp` that the page shows is a small copy of their `results/NAME.png`.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
GALLERY = ROOT / "docs" / "gallery"
# The width of the manual's column, and a height that leaves room for some text on the screen.
LARGEST = (700, 600)


def redraw(page):
    """Run the commands of a page, and replace its pictures."""
    text = page.read_text("utf-8")
    blocks = "".join(re.findall(r"^```sh\n(.*?)^```", text, re.M | re.S))
    with TemporaryDirectory() as folder:
        for command in re.findall(r"^python (demos/.*)$", blocks, re.M):
            script, *arguments = shlex.split(command, comments=True)
            subprocess.run([sys.executable, ROOT / script, *arguments], cwd=folder, check=True)
        for name in re.findall(r"\]\(images/([\w.-]+)\.webp\)", text):
            source = Path(folder, "results", f"{name}.png")
            if not source.exists():
                sys.exit(f"{page.name} shows {name}.webp, but drew no results/{name}.png.")
            with Image.open(source) as picture:
                picture.thumbnail(LARGEST, Image.Resampling.LANCZOS, reducing_gap=None)
                picture.save(GALLERY / "images" / f"{name}.webp", quality=85, method=6)


if __name__ == "__main__":
    pages = {page.stem: page for page in sorted(GALLERY.glob("*.md"))}
    if unknown := set(sys.argv[1:]) - set(pages):
        sys.exit(f"There is no page {', '.join(sorted(unknown))}. Choose from {', '.join(pages)}.")
    for name in sys.argv[1:] or pages:
        redraw(pages[name])
