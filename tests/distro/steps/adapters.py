"""A reader stays with its module, whatever the kernel calls the adapters."""

from tests.distro.shell import OWNER
from tests.distro.site import Site
from tests.distro.sources import PACKAGE

PLAUSIBLE_SERIAL = "FT7K2Q9X"


def replug(site: Site) -> None:
    pid = site.bridge_pid(site.door)
    site.unplug(site.door)
    said = site.doctor_complains()
    assert any("module" in line for line in said.lines("PROBLEM")), said.output
    site.plug(site.door, usb_socket=2)
    site.assert_works(site.door)
    site.doctor_is_content()
    assert site.bridge_pid(site.door) == pid, "the bridge was restarted"


def identical_second_adapter(site: Site) -> None:
    tty = site.plug(site.gate, usb_socket=1)
    assert len(site.shell.run("ls /dev/serial/by-id").lines()) == 1, "they are not identical"
    said = site.shell.run(
        f"sudo ifdbridge install --name gate --port {tty} --allow-user bob", OWNER
    )
    assert "USB socket" in said.output, said.output
    site.assert_works(site.door, site.gate)
    site.doctor_is_content()


def twins_after_restart(site: Site) -> None:
    # The shared by-id link goes to the adapter that came last, so each comes last once.
    for order in ([(site.gate, 1), (site.door, 2)], [(site.door, 2), (site.gate, 1)]):
        site.shell.run("sudo systemctl stop ifdbridge-door ifdbridge-gate", OWNER)
        site.unplug_all()
        ttys = [site.plug(module, usb_socket) for module, usb_socket in order]
        assert ttys == ["ttyUSB0", "ttyUSB1"], ttys
        site.shell.run("sudo systemctl start ifdbridge-door ifdbridge-gate", OWNER)
        site.assert_works(site.door, site.gate)


def twins_after_reboot(site: Site) -> None:
    site.machine.reboot()
    site.assert_works(site.door, site.gate)
    assert site.tty(site.door) == "ttyUSB1", "the kernel's names were meant to change places"
    site.use_card(site.door, "alice")
    site.use_card(site.gate, "bob")
    site.doctor_is_content()


def reader_named_by_serial_number(site: Site) -> None:
    site.apt(f"install {PACKAGE}")
    site.unplug(site.gate)
    said = site.shell.run(f"sudo ifdbridge install --name door --port {site.tty(site.door)}", OWNER)
    assert "USB socket" not in said.output, "this serial number is the adapter's own"
    site.await_card(site.door)


def own_serial_number_is_followed(site: Site) -> None:
    site.unplug(site.door)
    site.plug(site.door, usb_socket=4, serial_number=PLAUSIBLE_SERIAL)
    site.assert_works(site.door)


def twin_of_a_reader_named_by_serial_number(site: Site) -> None:
    tty = site.plug(site.gate, usb_socket=1, serial_number=PLAUSIBLE_SERIAL)
    said = site.doctor_complains()
    assert any("serial number" in line for line in said.lines("PROBLEM")), said.output
    refused = site.shell.attempt(f"sudo ifdbridge install --name gate --port {tty}", OWNER)
    assert refused.code and "--name door" in refused.output, refused.output

    for module in (site.door, site.gate):
        options = f"--name {module.name} --port {site.tty(module)}"
        said = site.shell.run(f"sudo ifdbridge install {options}", OWNER)
        assert "USB socket" in said.output, said.output
    site.assert_works(site.door, site.gate)
    site.doctor_is_content()
    site.shell.run("sudo ifdbridge uninstall --name gate", OWNER)
