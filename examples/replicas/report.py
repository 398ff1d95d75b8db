"""Question a store on a Dask cluster, and write the answers as a folder of Parquet files.

Usage: python report.py STORE FOLDER [SCHEDULER]
"""

import logging
import sys
from pathlib import Path

import pyarrow.parquet
from distributed import Client

import kbstore

QUERY = "?user may ?action ?folder"

# A local worker that is stopped in the middle of a heartbeat logs a traceback, though no work is lost.
logging.getLogger("distributed.worker").addFilter(lambda record: "during heartbeat" not in str(record.msg))


def write_part(kb: kbstore.KnowledgeBase, action: str, folder: Path) -> int:
    """This runs on a worker. The store came as its path, and is open on that machine's own copy."""
    table = kb.ask(QUERY, {"action": action}).to_arrow()
    part = folder / f"action={action}"
    part.mkdir(parents=True, exist_ok=True)
    pyarrow.parquet.write_table(table, part / "part.parquet")
    return int(table.num_rows)


def main(store: str, folder: str, scheduler: str | None = None) -> None:
    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        kbstore.open(store, readonly=True) as kb,
        Client(scheduler) if scheduler else Client(**local) as client,
    ):
        actions = [row["action"] for row in kb.ask("? allows ?action")]
        parts = [
            client.submit(write_part, kb, action, Path(folder).absolute(), pure=False) for action in actions
        ]
        print(sum(client.gather(parts)), "rights")


if __name__ == "__main__":
    main(*sys.argv[1:])
