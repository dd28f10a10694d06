"""Run the Python blocks of pages, which redraws their pictures, and renew the output shown below each block.

Usage: python docs/tutorials/redraw.py PAGE...
"""

import contextlib
import io
import os
import re
import sys
from pathlib import Path

BLOCK = re.compile(r"(?P<source>```python\n(?P<code>.*?)```\n)(?P<output>\n```text\n.*?```\n)?", re.DOTALL)


def redraw(page):
    namespace = {"__name__": "__main__"}

    def with_new_output(block):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block["code"], namespace)
        return block["source"] + (f"\n```text\n{printed.getvalue()}```\n" if block["output"] else "")

    os.chdir(page.parent)
    page.write_text(BLOCK.sub(with_new_output, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]]:
        redraw(page)
