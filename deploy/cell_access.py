#!/usr/bin/env python3
"""Makes what docker-compose.cells.yml needs to let cells on other computers in. Run it beside .env.

    cell-access/authority.key     signs the broker's certificate; it stays on this machine
    cell-access/for-cells/        the authority's certificate, the password and the settings; each cell gets a copy
    .env                          gains the broker's name, key and certificate, and the password

Run again, it issues a new certificate and keeps the authority and the password, so the cells' copies stay good.
"""

import argparse
import ipaddress
import os
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

PORT, USER = 9094, "cell"
ON_A_CELL = "/etc/dynostream"
_ENV, _FOLDER = Path(".env"), Path("cell-access")
_FOR_CELLS = _FOLDER / "for-cells"
_AUTHORITY_KEY, _AUTHORITY = _FOLDER / "authority.key", _FOR_CELLS / "kafka-ca.crt"
_PASSWORD = _FOR_CELLS / "kafka-password"
_AUTHORITY_DAYS, _BROKER_DAYS = 7305, 1826
_LABEL = r"[A-Za-z0-9]([A-Za-z0-9-]{0,61}[A-Za-z0-9])?"


class Refused(Exception):
    """What is wrong, and what to do."""


def _alternative_name(host: str) -> str:
    try:
        address = ipaddress.IPv4Address(host)
    except ValueError:
        if re.fullmatch(rf"({_LABEL}\.)*(?!\d+$){_LABEL}", host):
            return f"DNS:{host}"
    else:
        if not address.is_unspecified:
            return f"IP:{address}"
    raise Refused(f"{host!r} is not a host name or IPv4 address at which cells can reach this machine. Give no port.")


def _certify(name: str, key: Path, certificate: Path, days: int, extensions: list[str], *signing: str) -> None:
    """With a configuration of its own, since the system's may add extensions that make any certificate an authority."""
    with tempfile.TemporaryDirectory() as scratch:
        config = Path(scratch, "openssl.cnf")
        lines = ["[req]", "distinguished_name=name", "x509_extensions=ours", "[name]", "[ours]", *extensions]
        config.write_text("\n".join([*lines, "subjectKeyIdentifier=hash", ""]))
        command = ["openssl", "req", "-x509", "-config", str(config), "-subj", f"/CN={name}", "-days", str(days)]
        command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", *signing]
        done = subprocess.run([*command, "-keyout", key, "-out", certificate], capture_output=True, text=True)
    if done.returncode:
        raise Refused(f"openssl, which must be version 3 or later, failed:\n{done.stderr}")


def _make_authority() -> None:
    if _AUTHORITY.exists() != _AUTHORITY_KEY.exists():
        raise Refused(
            f"{_AUTHORITY} and {_AUTHORITY_KEY} go together, and one is missing. "
            f"Restore it, or delete {_FOLDER} and give every cell the new files."
        )
    if not _AUTHORITY.exists():
        extensions = ["basicConstraints=critical,CA:TRUE,pathlen:0", "keyUsage=critical,keyCertSign"]
        _certify("dynostream lab authority", _AUTHORITY_KEY, _AUTHORITY, _AUTHORITY_DAYS, extensions)


def _broker_identity(alternative_name: str) -> tuple[str, str]:
    """Its key and its certificate, each as PEM on one line."""
    extensions = ["basicConstraints=critical,CA:FALSE", "keyUsage=critical,digitalSignature"]
    extensions += ["extendedKeyUsage=serverAuth", "authorityKeyIdentifier=keyid", f"subjectAltName={alternative_name}"]
    with tempfile.TemporaryDirectory() as scratch:
        key, certificate = Path(scratch, "key"), Path(scratch, "certificate")
        signing = "-CA", str(_AUTHORITY), "-CAkey", str(_AUTHORITY_KEY)
        _certify("dynostream Kafka", key, certificate, _BROKER_DAYS, extensions, *signing)
        return " ".join(key.read_text().split()), " ".join(certificate.read_text().split())


def _password() -> str:
    if not _PASSWORD.exists():
        _PASSWORD.write_text(secrets.token_hex(24) + "\n")
    password = _PASSWORD.read_text().strip()
    if not re.fullmatch(r"[A-Za-z0-9_-]{16,}", password):  # It is quoted for Compose, and again for Kafka.
        raise Refused(f"{_PASSWORD} must hold 16 or more of A-Z a-z 0-9 _ -. Delete it to get a new password.")
    return password


def _add_to_env(values: Mapping[str, str]) -> None:
    """In place of earlier values. The file holds the only copy of other secrets, so it is never seen half written."""
    kept = [line for line in _ENV.read_text().splitlines() if line.partition("=")[0] not in values]
    draft = _FOLDER / "env-draft"
    with draft.open("w") as file:
        file.write("\n".join([*kept, *(f"{name}='{value}'" for name, value in values.items()), ""]))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(_ENV)


def _compose_files() -> str:
    """Those that Compose reads now, and ours. Once COMPOSE_FILE is set, it looks for no override file itself."""
    named = re.findall(r"^COMPOSE_FILE=(.+)", _ENV.read_text(), re.MULTILINE)
    usual = ["docker-compose.yml", *map(str, Path().glob("docker-compose.override.y*ml"))]
    files = named[-1].strip("'\" ").split(os.pathsep) if named else usual
    return os.pathsep.join(dict.fromkeys([*files, "docker-compose.cells.yml"]))


def open_to_cells(host: str) -> None:
    alternative_name = _alternative_name(host)
    if not _ENV.exists():
        raise Refused("there is no .env in this folder. Run `make .env`.")
    if not shutil.which("openssl"):
        raise Refused("openssl is not on the PATH.")
    os.umask(0o077)
    _FOR_CELLS.mkdir(parents=True, exist_ok=True)
    _make_authority()
    password, (key, certificate) = _password(), _broker_identity(alternative_name)
    (_FOR_CELLS / "dynostream.toml").write_text(
        f'kafka = "{host}:{PORT}"\n'
        f'kafka_ca_file = "{ON_A_CELL}/{_AUTHORITY.name}"\n'
        'kafka_sasl = "PLAIN"\n'
        f'kafka_user = "{USER}"\n'
        f'kafka_password_file = "{ON_A_CELL}/{_PASSWORD.name}"\n'
    )
    _add_to_env(
        {
            "COMPOSE_FILE": _compose_files(),
            "CELLS_HOST": host,
            "CELLS_PASSWORD": password,
            "CELLS_TLS_KEY": key,
            "CELLS_TLS_CERTIFICATE": certificate,
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("host", metavar="HOST", help="the name or IPv4 address at which cells reach this machine")
    host = parser.parse_args().host
    try:
        open_to_cells(host)
    except (Refused, OSError) as error:
        sys.exit(f"cell_access.py: {error}")
    print(f"After `docker compose up --detach`, Kafka takes cells at {host}:{PORT}.")
    print(f"Copy the files in {_FOR_CELLS} to {ON_A_CELL} on each cell's computer.")


if __name__ == "__main__":
    main()
