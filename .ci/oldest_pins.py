"""Print a pin at the declared floor of every dependency that users install."""

from configparser import ConfigParser
from pathlib import Path

FOR_CONTRIBUTORS = {"test", "lint", "bench", "docs"}

config = ConfigParser()
config.read(Path(__file__).parents[1] / "setup.cfg")
extras = config["options.extras_require"]
groups = [config["options"]["install_requires"]]
groups += [extras[name] for name in extras if name not in FOR_CONTRIBUTORS]
for requirement in filter(None, "\n".join(groups).splitlines()):
    if ">=" not in requirement:
        raise SystemExit(f"Give {requirement} a floor in setup.cfg.")
    print(requirement.replace(">=", "=="))
