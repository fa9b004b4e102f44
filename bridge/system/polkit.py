"""The polkit rule that says who may use a reader.

From version 2.0.1 on, pcscd asks polkit, which by default admits only active local logins.
"""

import grp
import json
import pwd
from dataclasses import dataclass
from pathlib import Path

from bridge.errors import BridgeError

RULES = Path("/etc/polkit-1/rules.d")
_POLICY = "usr/share/polkit-1/actions/org.debian.pcsc-lite.policy"

# polkit's JavaScript is ES5. pcscd appends the reader's and the slot's number to a name.
_RULE = """\
polkit.addRule(function (action, subject) {{
    var reader = {name}, users = {users}, groups = {groups};
    if (action.id.indexOf("org.debian.pcsc-lite.") !== 0)
        return polkit.Result.NOT_HANDLED;
    var allowed = users.indexOf(subject.user) >= 0 ||
        groups.some(function (group) {{ return subject.isInGroup(group); }});
    var asked = /^(.*) [0-9A-F]{{2}} [0-9A-F]{{2}}$/.exec(action.lookup("reader") || "");
    var needed = action.id === "org.debian.pcsc-lite.access_pcsc" ||
        (action.id === "org.debian.pcsc-lite.access_card" && asked !== null && asked[1] === reader);
    return allowed && needed ? polkit.Result.YES : polkit.Result.NOT_HANDLED;
}});
"""


@dataclass(frozen=True, slots=True)
class Allowed:
    """The users and groups that may use a PC/SC reader without being logged in at the machine."""

    users: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.users or self.groups)

    def arguments(self) -> list[str]:
        """Return the --allow-user and --allow-group arguments that name these users and groups."""
        named = [("--allow-user", self.users), ("--allow-group", self.groups)]
        return [word for option, names in named for name in names for word in (option, name)]

    def check(self, on_this_system: bool) -> None:
        """Raise BridgeError if an allowed user or group has a malformed name, or does not exist.

        A rule for an unknown name would admit whoever gets that name later. Existence is checked
        only when installing on the running system.
        """
        kinds = (("user", self.users, pwd.getpwnam), ("group", self.groups, grp.getgrnam))
        for kind, names, look_up in kinds:
            for name in names:
                if not name or not name.isprintable() or "," in name:
                    raise BridgeError(
                        f"{name!r} is no {kind}'s name. Give one --allow-{kind} each."
                    )
                try:
                    if on_this_system:
                        look_up(name)
                except KeyError:
                    raise BridgeError(f"There is no {kind} {name!r}. Make it first.") from None


NOBODY = Allowed()


def rule_text(reader: str, allowed: Allowed) -> str:
    """Return the text of a polkit rule that lets the allowed users and groups use a reader."""
    name, users, groups = map(json.dumps, (reader, allowed.users, allowed.groups))
    return _RULE.format(name=name, users=users, groups=groups)


def who_can_use(allowed: Allowed, root: Path) -> str:
    """Return a sentence for the installer's output that says which users can use the reader."""
    named = [*allowed.users, *(f"the group {group}" for group in allowed.groups)]
    who = ", ".join(["root", *named]) + " and whoever is logged in at this machine itself"
    if not (root / _POLICY).exists():
        return f"every user, as this pcscd does not ask polkit. With one that does: {who}."
    return f"{who}." + ("" if allowed else " For ssh or a service, add --allow-user NAME.")
