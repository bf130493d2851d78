"""API keys. A key is random and long, so a plain hash of it is safe to store."""

import hashlib
import hmac
import ipaddress
import re
import secrets

from tempervol.service.context import Service
from tempervol.service.errors import InvalidError, NotFoundError, UnauthorizedError
from tempervol.service.schemas.rows import now
from tempervol.store import api_keys
from tempervol.store.api_keys import KeyRecord, Scope

_KEY = re.compile(r"tv_([0-9a-f]{12})_[0-9a-f]{64}")


def create(service: Service, name: str, scope: Scope) -> tuple[KeyRecord, str]:
    """The record, and the key itself, which cannot be recovered later."""
    if not (1 <= len(name) <= 100 and name.isprintable()):
        raise InvalidError("A key's name is 1 to 100 printable characters.")
    key_id = secrets.token_hex(6)
    key = f"tv_{key_id}_{secrets.token_hex(32)}"
    record = KeyRecord(key_id, name, scope, _digest(key), now())
    with service.database.writing() as connection:
        api_keys.add(connection, record)
    return record, key


def listed(service: Service) -> list[KeyRecord]:
    with service.database.reading() as connection:
        return api_keys.listed(connection)


def revoke(service: Service, id_or_name: str) -> list[KeyRecord]:
    chosen = [record for record in listed(service) if id_or_name in (record.id, record.name)]
    if not chosen:
        raise NotFoundError("No key has that id or name. `tempervol keys list` shows them.")
    with service.database.writing() as connection:
        for record in chosen:
            api_keys.revoke(connection, record.id, now())
    return chosen


def is_guarded(service: Service) -> bool:
    """Whether a key has ever been made."""
    with service.database.reading() as connection:
        return api_keys.exist(connection)


def identify(service: Service, key: str | None) -> KeyRecord | None:
    """The key's record. None if the service has no keys, and so is open to its own machine."""
    match = _KEY.fullmatch(key or "")
    with service.database.reading() as connection:
        record = api_keys.by_id(connection, match[1]) if match else None
        if record is None and not api_keys.exist(connection):
            return None
    if not key:
        raise UnauthorizedError("This needs an API key. Send the header Authorization: Bearer KEY.")
    if record is None or record.revoked_at or not hmac.compare_digest(record.digest, _digest(key)):
        raise UnauthorizedError(
            "This API key is unknown or revoked. `tempervol keys create` makes another."
        )
    return record


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _digest(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()
