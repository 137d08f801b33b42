"""Local stand-ins for the official Python and PostgreSQL images, for where none can be pulled."""

import os
import shutil
import subprocess
import sys
import tempfile

BASE, POSTGRES = "dpos-stand-in:bookworm", "dpos-stand-in:postgres"
# It does what the overlay asks of the official image: a user, its password and its database.
_POSTGRES = f"""
FROM {BASE}
ENV PATH=/usr/lib/postgresql/15/bin:$PATH PGDATA=/var/lib/postgresql/data
RUN install -d -o postgres -g postgres -m 700 $PGDATA
CMD if [ ! -s $PGDATA/PG_VERSION ]; then \\
      echo "$POSTGRES_PASSWORD" | initdb -N -E UTF8 -U "$POSTGRES_USER" --pwfile /dev/stdin \\
      && echo "host all all all scram-sha-256" >> $PGDATA/pg_hba.conf \\
      && echo "CREATE DATABASE $POSTGRES_USER" | postgres --single postgres; \\
    fi && exec postgres -h '*' -k ''
"""


def stand_ins():
    """The variables that make Compose use them. Empty where they cannot be made: it then pulls."""
    if not (os.geteuid() == 0 and shutil.which("debootstrap") and sys.version_info[:2] == (3, 11)):
        return {}
    if subprocess.run(["docker", "image", "inspect", BASE], capture_output=True).returncode:
        _bootstrap()
    subprocess.run(["docker", "build", "-qt", POSTGRES, "-"], input=_POSTGRES.encode(), check=True)
    return {"BASE_IMAGE": BASE, "POSTGRES_IMAGE": POSTGRES}


def _bootstrap():
    sources = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Codename: bookworm"]
    mirror = subprocess.check_output([*sources, "Origin: Debian"], text=True).split()[:1]
    with tempfile.TemporaryDirectory() as root:
        options = ["--variant=minbase", "--include=python3,python3-venv,postgresql-15"]
        subprocess.run(
            ["debootstrap", *options, "bookworm", root, *mirror],
            check=True,
            stdout=subprocess.DEVNULL,
        )
        unused = ["--exclude=./var/cache/apt/*", "--exclude=./usr/share/locale"]
        with subprocess.Popen(["tar", "-cC", root, *unused, "."], stdout=subprocess.PIPE) as tar:
            subprocess.run(["docker", "import", "-", BASE], stdin=tar.stdout, check=True)
