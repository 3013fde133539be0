"""Run the examples that the gallery shows, or those named, and store their pictures here."""

import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

HERE = Path(__file__).resolve().parent
# A palette makes the files far smaller. Fewer colours would band the colour bars.
COLOURS = 256

gallery = (HERE.parent / "gallery.md").read_text(encoding="utf-8")
for name in sys.argv[1:] or re.findall(r"pictures/(\w+)\.png", gallery):
    with TemporaryDirectory() as folder:
        script = HERE.parents[1] / "examples" / f"{name}.py"
        subprocess.run([sys.executable, script], cwd=folder, check=True)
        picture = Image.open(Path(folder, f"{name}.png")).convert("RGB")
    small = picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1)
    small.save(HERE / f"{name}.png", optimize=True)
