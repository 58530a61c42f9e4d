"""The command blocks of Markdown guides."""

import re
import shlex
from collections import defaultdict
from pathlib import Path

from checks import expect

HEADING_OR_BLOCK = re.compile(r"^#+ ([^\n]+)$|^```sh\n(.*?)^```$", re.MULTILINE | re.DOTALL)
SETTING = re.compile(r"([A-Z_]+)=\S+ +#.*")


class Guide:
    """A block of nothing but `NAME=value  # meaning` introduces variables. Any other holds commands."""

    def __init__(self, paths: list[Path]) -> None:
        self.settings: dict[str, str] = {}
        self.blocks: dict[str, list[str]] = defaultdict(list)
        heading = ""
        for title, block in HEADING_OR_BLOCK.findall("\n".join(path.read_text() for path in paths)):
            settings = [SETTING.fullmatch(line) for line in block.splitlines()]
            if title:
                heading = title
            elif all(settings):
                self.settings |= {setting[1]: setting[0] for setting in settings}
            else:
                self.blocks[heading].append(block)
        self.unused = {(heading, index) for heading, blocks in self.blocks.items() for index in range(len(blocks))}

    def script(self, heading: str, index: int, values: dict[str, str]) -> str:
        """A block as it stands, after the guide's variables, with `values` in place of its examples."""
        expect(index < len(self.blocks[heading]), f"the guide has {index + 1} command blocks under '{heading}'")
        expect(values.keys() <= self.settings.keys(), f"the guide introduces all of {list(values)}")
        self.unused.discard((heading, index))
        settings = self.settings | {name: f"{name}={shlex.quote(value)}" for name, value in values.items()}
        return "\n".join([*settings.values(), self.blocks[heading][index]])
