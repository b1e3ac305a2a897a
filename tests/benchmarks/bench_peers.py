"""20 Modbus TCP devices of 50 changing registers at 10 Hz, to mosquitto at QoS 1, beside Node-RED."""

import asyncio
import json
import shutil
import subprocess
from pathlib import Path

from tests.benchmarks.load import RUNS, load, medians, process

NODE_RED = Path(__file__).with_name("node_red")
DEVICES, REGISTERS, POLL = 20, 50, 0.1
JIT_WARM_UP = 20


SAME_PAYLOAD = """
const values = {};
msg.payload.forEach((value, number) => { values["r" + number] = value; });
return {payload: {timestamp: new Date().toISOString(), values, quality: {}}};
"""


def flows(work, bare):
    """`bare` is the least that Node-RED can do: each reply goes out as an array, with no names or time."""
    nodes = [
        {"id": "tab", "type": "tab"},
        {
            "id": "broker",
            "type": "mqtt-broker",
            "broker": "127.0.0.1",
            "port": work.broker.port,
            "protocolVersion": 4,
        },
    ]
    for n, port in enumerate(work.ports):
        client = {
            "clienttype": "tcp",
            "tcpHost": "127.0.0.1",
            "tcpPort": port,
            "tcpType": "DEFAULT",
            "unit_id": 1,
        }
        queue = {"bufferCommands": True, "commandDelay": 1, "clientTimeout": 1000, "reconnectTimeout": 2000}
        read = {
            "dataType": "HoldingRegister",
            "adr": 0,
            "quantity": REGISTERS,
            "rate": POLL * 1000,
            "rateUnit": "ms",
        }
        name = {"type": "function", "func": SAME_PAYLOAD, "outputs": 1}
        nodes += [
            {"id": f"name{n}", "z": "tab", **name, "wires": [[f"out{n}"]]},
            {"id": f"client{n}", "type": "modbus-client", **client, **queue},
            {
                "id": f"read{n}",
                "z": "tab",
                "type": "modbus-read",
                "server": f"client{n}",
                **read,
                "wires": [[f"out{n}" if bare else f"name{n}"], []],
            },
            {
                "id": f"out{n}",
                "z": "tab",
                "type": "mqtt out",
                "topic": f"d{n}",
                "qos": "1",
                "broker": "broker",
            },
        ]
    return nodes


def node_red(work, bare):
    (work.folder / "flows.json").write_text(json.dumps(flows(work, bare)))
    settings = {
        "uiHost": "127.0.0.1",
        "httpAdminRoot": False,
        "httpNodeRoot": False,
        "telemetry": {"enabled": False},
    }
    (work.folder / "settings.js").write_text(f"module.exports = {json.dumps(settings)}")
    script = NODE_RED / "node_modules/node-red/red.js"
    return process("node", script, "--userDir", work.folder, "flows.json", stdout=subprocess.DEVNULL)


async def one_run(start):
    async with load(DEVICES, REGISTERS, POLL) as work:
        with start(work) as child:
            return await work.measure(child, JIT_WARM_UP)


def main():
    programs = {"tagbridge": lambda work: work.tagbridge()}
    if shutil.which("npm"):
        subprocess.run(["npm", "install", "--no-audit", "--no-fund", "--silent"], cwd=NODE_RED, check=True)
        programs["Node-RED, the same payload"] = lambda work: node_red(work, bare=False)
        programs["Node-RED, a bare array"] = lambda work: node_red(work, bare=True)
    else:
        print("Node-RED is skipped: it needs npm")
    runs = [{name: asyncio.run(one_run(start)) for name, start in programs.items()} for _ in range(RUNS)]
    for name in programs:
        core, megabytes, latency, delivered = medians([run[name] for run in runs])
        cost = core * 1e6 / (DEVICES * REGISTERS / POLL * delivered)
        print(
            f"{name}: {cost:.1f} µs of CPU a value, latency {latency:.2f} ms,"
            f" {megabytes:.0f} MB, {delivered:.1%} delivered"
        )


if __name__ == "__main__":
    main()
