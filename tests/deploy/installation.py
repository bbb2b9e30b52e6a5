"""The shipped unit and config, laid out under a folder as systemd and the manual would have it."""

import asyncio
import os
import re
import sys

from tests.support.daemon import DaemonProcess
from tests.support.needs import ROOT

UNIT = (ROOT / "deploy" / "fxagg.service").read_text()
EXAMPLE = (ROOT / "deploy" / "fxagg.toml").read_text()
MANUAL = (ROOT / "docs" / "deployment.md").read_text()
AS_ROOT = os.geteuid() == 0
GROUP = 61_000 if AS_ROOT else os.getegid()


def unit_values(key):
    return re.findall(rf"^{key}=(.*)", UNIT, re.MULTILINE)


def unit_mode(key):
    [value] = unit_values(key)
    return int(value, 8)


def manual_mode(folder):
    return int(re.search(rf"^\| `{folder}` \| (\d+) ", MANUAL, re.MULTILINE)[1], 8)


def write_secrets(folder, config):
    folder.mkdir(exist_ok=True)
    for name in re.findall(r'_file = ".*/([\w-]+)"', config):
        (folder / name).write_text(f"secret of {name}\n")


class Installation:
    """The example's feeds both go to `lp`. The daemon has the tests' user, and the group GROUP."""

    def __init__(self, root, lp):
        self.root = root
        self.etc, self.state, self.run = (root / x / "fxagg" for x in ("etc", "var/lib", "run"))
        self.config, self.secrets = self.etc / "fxagg.toml", self.etc / "secrets"
        self.socket = self.run / "s"
        self.secrets.mkdir(parents=True)
        text = re.sub(r"(?m)^(tls|schedule|timezone) = .*\n", "", self._moved(EXAMPLE))
        text = re.sub(r"(?m)^connect = .*", f'connect = ["{lp.address}"]', text)
        text = text.replace("127.0.0.1:9870", f"unix:{self.socket}").replace(":9871", ":0")
        self.config.write_text(text)
        write_secrets(self.secrets, text)

    def start(self):
        """Use with `async with`."""
        modes = {
            self.etc: manual_mode("/etc/fxagg"),
            self.state: unit_mode("StateDirectoryMode"),
            self.run: unit_mode("RuntimeDirectoryMode"),
        }
        for folder, mode in modes.items():
            folder.mkdir(parents=True, exist_ok=True)
            for above in folder.relative_to(self.root).parents:
                (self.root / above).chmod(0o755)
            for each in (folder, *folder.rglob("*")):
                os.chown(each, -1, GROUP)
            folder.chmod(mode)
        # uvloop starts no process with a umask or a group.
        prelude = f"import os; os.umask({unit_mode('UMask')}); os.setgid({GROUP})"
        main = "import runpy; runpy.run_module('aggregator', run_name='__main__')"
        return DaemonProcess(self.config, program=(sys.executable, "-c", f"{prelude}; {main}"))

    async def reload(self, running):
        """Run the unit's commands until one fails, as systemd does. Return the last's errors."""
        for line in unit_values("ExecReload"):
            line = self._moved(line).replace("$MAINPID", str(running.process.pid))
            line = line.replace("/opt/fxagg/bin/fxagg", f"{sys.executable} -m aggregator")
            # The shell has a kill of its own, for a host with no procps.
            process = await asyncio.create_subprocess_shell(
                line.removeprefix("/bin/"), stderr=asyncio.subprocess.PIPE, cwd=ROOT
            )
            _, errors = await process.communicate()
            if process.returncode:
                break
        return process.returncode, errors.decode()

    def _moved(self, text):
        return re.sub(r"/(etc|var/lib)/fxagg", lambda found: f"{self.root}{found[0]}", text)
