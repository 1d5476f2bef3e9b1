"""Three nodes of NATS with JetStream, which speak MQTT on loopback."""

import json
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection

from tests.support.programs import free_port, program, wait_for


@dataclass
class Node:
    process: subprocess.Popen
    port: int
    monitor_port: int

    def jetstream(self):
        connection = HTTPConnection("127.0.0.1", self.monitor_port, timeout=5)
        try:
            connection.request("GET", "/jsz?accounts=true&streams=true")
            return json.load(connection.getresponse())
        except OSError:
            return {}
        finally:
            connection.close()

    def leaders(self):
        """The name of the node that leads each stream."""
        accounts = self.jetstream().get("account_details", [])
        return {s["name"]: s["cluster"].get("leader") for a in accounts for s in a.get("stream_detail", [])}


@contextmanager
def nats_cluster(folder):
    """The nodes, by name."""
    ports = set()
    while len(ports) < 12:
        ports.add(free_port())
    routes, nodes = [ports.pop() for _ in range(3)], {}
    with ExitStack() as stack:
        for route in routes:
            name, mqtt, monitor = f"n{len(nodes)}", ports.pop(), ports.pop()
            others = ", ".join(f'"nats://127.0.0.1:{other}"' for other in routes if other != route)
            (folder / f"{name}.conf").write_text(f"""
                server_name: {name}
                listen: "127.0.0.1:{ports.pop()}"
                http: "127.0.0.1:{monitor}"
                log_file: "{folder / name}.log"
                jetstream {{ store_dir: "{folder / name}" }}
                cluster {{ name: fleet, listen: "127.0.0.1:{route}", routes: [{others}] }}
                mqtt {{ listen: "127.0.0.1:{mqtt}", stream_replicas: 3, ack_wait: "5s" }}
            """)
            process = stack.enter_context(subprocess.Popen([program("nats-server"), "-c", folder / f"{name}.conf"]))
            stack.callback(process.kill)
            nodes[name] = Node(process, mqtt, monitor)
        wait_for(lambda: all(n.jetstream().get("meta_cluster", {}).get("leader") for n in nodes.values()), "a leader")
        yield nodes
