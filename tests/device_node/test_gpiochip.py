from tests.device_node import ModuleNode
from tests.device_node.scripts import run


def test_a_pn5180s_busy_and_reset_lines():
    script = """
        chip = "/dev/gpiochip0"
        busy, reset = periphery.GPIO(chip, "GPIO24", "in"), periphery.GPIO(chip, 25, "high")
        assert (busy.line, reset.name, busy.read(), reset.read()) == (24, "GPIO25", False, True)
        reset.write(False)
        time.sleep(0.001)
        assert not busy.read()
        reset.write(True)
        time.sleep(0.003)
        assert not busy.read()
        assert refusal(periphery.GPIO, chip, 28, "in") == errno.EINVAL
        busy.close()
        reset.close()
    """
    with ModuleNode("pn5180") as node:
        run(node, script)
    assert node.module.restarts == 1
