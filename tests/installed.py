"""`install`, `reinstall` and `uninstall` in a scratch root, and what they leave there."""

import json
import subprocess

from bridge.cli.main import run

PROGRAM = ["--program", "/usr/bin/env"]
UNIT = "etc/systemd/system/ifdbridge-acr122-door.service"
ENTRY = "etc/reader.conf.d/ifdbridge-acr122-door"
RULE = "etc/polkit-1/rules.d/60-ifdbridge-acr122-door.rules"
PCSC, CARD = "org.debian.pcsc-lite.access_pcsc", "org.debian.pcsc-lite.access_card"


def cli(command, root, *arguments, name="ACR122 door"):
    extra = PROGRAM if command == "install" and "--program" not in arguments else []
    words = [command, "--root", root, "--name", name, *arguments, *extra]
    run(list(map(str, words)))


def tree(root):
    return {path: path.read_bytes() if path.is_file() else None for path in root.rglob("*")}


def polkit_says(root, user, group, action, reader=None, rule=RULE):
    """Runs the rule in duktape, which is polkit's own engine."""
    question = json.dumps({"user": user, "group": group, "action": action, "reader": reader})
    script = f"""
        var q = {question};
        var polkit = {{Result: {{YES: "yes", NOT_HANDLED: "-"}}, addRule: function (rule) {{
            print(rule(
                {{id: q.action, lookup: function (key) {{ return q[key] || undefined; }}}},
                {{user: q.user, isInGroup: function (name) {{ return name == q.group; }}}}));
        }}}};
    """
    return subprocess.check_output(["duk", "-e", script, root / rule], text=True).strip()
