"""Print this machine's packages as CSV: dpkg's where there is a dpkg, else this Python's distributions.

A row gives a package's version, or a name that it needs, or a name that it provides.
"""

import argparse
import csv
import re
import signal
import sys
from email.parser import HeaderParser
from importlib.metadata import distributions
from pathlib import Path

DPKG_STATUS = Path("/var/lib/dpkg/status")


def debian_rows(status):
    for paragraph in status.read_text(encoding="utf-8", errors="replace").split("\n\n"):
        fields = HeaderParser().parsestr(paragraph.strip())
        if fields.get("Status", "").endswith(" installed"):
            package = fields["Package"]
            yield {"package": package, "version": fields["Version"]}
            for field, column in ("Pre-Depends", "needs"), ("Depends", "needs"), ("Provides", "provides"):
                for name in debian_names(fields.get(field, "")):
                    yield {"package": package, column: name}


def debian_names(field):
    """The names in `a (>= 1), b:any | c`. Each alternative counts, since any of them may be in use."""
    return re.findall(r"(?:^|[,|])\s*([^\s:(,|]+)", field)


def python_rows():
    for distribution in distributions():
        if distribution.name:
            package = python_name(distribution.name)
            yield {"package": package, "version": distribution.version}
            for requirement in distribution.requires or ():
                if not re.search(r";.*\bextra\s*==", requirement):
                    yield {"package": package, "needs": python_name(requirement)}


def python_name(requirement):
    return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]*", requirement.strip())[0]).lower()


def main():
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # `| head` is no error
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", action="store_true", help="list Python's distributions even beside dpkg")
    use_dpkg = not parser.parse_args().python and DPKG_STATUS.exists()
    writer = csv.DictWriter(sys.stdout, ["package", "version", "needs", "provides"], lineterminator="\n")
    writer.writeheader()
    writer.writerows(debian_rows(DPKG_STATUS) if use_dpkg else python_rows())


if __name__ == "__main__":
    main()
