"""thingsboard-gateway with its own defaults, but for batched reads and every host on loopback."""

import json
import shutil
import sys
from pathlib import Path

import thingsboard_gateway
from thingsboard_gateway.gateway.tb_gateway_service import TBGatewayService
from thingsboard_gateway.tb_utility import tb_updater

port, units, signals, broker_port, closed_port = map(int, sys.argv[1:])
tb_updater.UPDATE_SERVICE_BASE_URL = f"http://127.0.0.1:{closed_port}"
folder = Path(shutil.copytree(Path(thingsboard_gateway.__file__).parent / "config", "config")).resolve()
Path("logs").mkdir()

example = json.loads((folder / "modbus.json").read_text())["master"]["slaves"][0]
block = {"tag": "${address}", "type": "32float", "functionCode": 3, "objectsCount": 2}
device = example | {"port": port, "wordOrder": "BIG", "attributes": [], "attributeUpdates": [], "rpc": []}
device["timeseries"] = [block | {"address": f"0-{2 * signals - 1}", "maxRegistersPerRequest": 125}]
slaves = [device | {"unitId": unit, "deviceName": f"T{unit}"} for unit in range(1, units + 1)]
(folder / "modbus.json").write_text(json.dumps({"name": "farm", "logLevel": "WARNING", "master": {"slaves": slaves}}))

config = json.loads((folder / "tb_gateway.json").read_text())
config["thingsboard"] |= {"host": "127.0.0.1", "port": broker_port, "remoteConfiguration": False}
config["connectors"] = [{"type": "modbus", "name": "farm", "configuration": "modbus.json"}]
(folder / "tb_gateway.json").write_text(json.dumps(config))
TBGatewayService(str(folder / "tb_gateway.json"))
