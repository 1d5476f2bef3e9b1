"""Commands that run to an end: each is a whole process, start-up included."""

import shutil
import sys
import time

from tests.benchmarks.speed.farm import farm_rows, write
from tests.benchmarks.speed.measuring import PEERS, cost, median, peer
from tests.support.programs import WINDWARDEN, background, free_port, listening, wait_for

LEARN_UNTIL = "2016-06-01"


def backtest(options, scratch):
    rows = options.data.resolve() / "edp" / "signals.csv.gz"
    ours = *WINDWARDEN, "backtest", rows, "--learn-until", LEARN_UNTIL, "--json"
    yield f"learning once: {cost(*ours, '--learn-once', cwd=scratch)}"
    yield f"by default: {cost(*ours, cwd=scratch)}"
    theirs = peer("energy-fault-detector"), PEERS / "autoencoder.py", rows, LEARN_UNTIL
    yield f"EnergyFaultDetector: {cost(*theirs, cwd=scratch)}"


def importing(options, scratch):
    rows, ours, theirs = options.data.resolve() / "la-haute-borne" / "signals.csv.gz", [], []
    (scratch / "windwarden.yaml").write_text("site: bench\n")
    for _ in range(3):
        ours.append(cost(*WINDWARDEN, "import", rows, cwd=scratch))
        theirs.append(cost(sys.executable, PEERS / "to_sql.py", rows, scratch / "data" / "pandas.db"))
        shutil.rmtree(scratch / "data")
    yield f"ours: {median(ours)}"
    yield f"pandas: {median(theirs)}"


def disk(options, scratch):
    write(farm_rows(4, 365), scratch / "rows.csv")
    (scratch / "windwarden.yaml").write_text("site: bench\n")
    cost(*WINDWARDEN, "import", "rows.csv", cwd=scratch)
    yield f"a turbine-year of means: {sum(file.stat().st_size for file in (scratch / 'data').iterdir()) / 4e6:.1f} MB"


def start_up(options, scratch):
    port, waits = free_port(), []
    (scratch / "windwarden.yaml").write_text(f"web: {{port: {port}}}\n")
    for command in (["--version"], ["--help"], ["backtest", "--help"], ["status"]):
        yield f"{' '.join(command)}: {median([cost(*WINDWARDEN, *command, cwd=scratch) for _ in range(5)])}"
    for _ in range(5):
        started = time.monotonic()
        with (scratch / "log").open("w") as log, background(*WINDWARDEN, "run", cwd=scratch, stderr=log):
            wait_for(lambda: listening(port), "the page")
            waits.append(time.monotonic() - started)
    yield f"run, until its page listens: {median(waits):.2f} s by the clock"
