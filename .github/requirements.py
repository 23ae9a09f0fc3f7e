"""Print the requirements of the dev extra but PyTorch, whose usual build for Linux is gigabytes."""

from configparser import ConfigParser
from pathlib import Path

setup = ConfigParser()
setup.read(Path(__file__).parents[1] / "setup.cfg", encoding="utf-8")
for requirement in setup["options.extras_require"]["dev"].splitlines():
    if requirement and not requirement.startswith("torch"):
        print(requirement)
