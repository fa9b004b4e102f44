import sys
from pathlib import Path
from typing import Annotated

from bridge.cli.options import As, OptionalName, flag, value
from bridge.pcsc.entries import driver_entry, find_driver
from bridge.station import dialect_named


def reader_conf(
    socket: Annotated[Path, value("PATH", "As given to `serve --socket`.")],
    name: OptionalName = None,
    as_: As = None,
    sam: Annotated[bool, flag("--sam", "Have a SAM slot even if pcscd starts first.")] = False,
) -> None:
    """Print the reader.conf entry for ifdbridge's own pcscd driver."""
    from bridge.system.reach import hindrance

    dialect = dialect_named(as_)
    name = dialect.reader_name if name is None else name
    library = find_driver()
    print(driver_entry(name, socket.absolute(), library, sam), end="")
    if cause := hindrance(library):
        fix = "Copy it to /usr/local/lib and change LIBPATH, or use `ifdbridge install`."
        print(f"ifdbridge: {cause}. A bad LIBPATH stops pcscd.\n{fix}", file=sys.stderr)
    if cause := hindrance(socket.absolute()):
        print(f"ifdbridge: {cause}. Put the socket under /run.", file=sys.stderr)
