"""An experiment, the variant that each user is in, and the list ids that prove it."""

import hmac
import random
import struct
from hashlib import blake2b
from typing import Any, NamedTuple

MAX_VARIANTS = 20

_CLAIM = struct.Struct(">qB8s")
"""An experiment's number, a variant's position, and bytes that make the id unique."""
_SIGNATURE_BYTES = 12
_SIGNED_LENGTH = 2 * (_CLAIM.size + _SIGNATURE_BYTES)
_random = random.SystemRandom()


class Variant(NamedTuple):
    name: str
    share: float
    options: dict[str, Any]
    """A list's, by their names in the API."""


class Experiment(NamedTuple):
    name: str
    number: int
    """Drawn anew, with the secret, whenever the variants change. Results are kept under it."""
    secret: bytes
    started_us: int
    variants: list[Variant]

    def position_of(self, user_id: str) -> int:
        """Which variant the user is in: a hash of name and id, cut by the shares."""
        digest = blake2b(f"{self.name}\0{user_id}".encode(), digest_size=6).digest()
        point = int.from_bytes(digest) / 2**48 * sum(variant.share for variant in self.variants)
        for position, variant in enumerate(self.variants):
            if (point := point - variant.share) < 0:
                return position
        return len(self.variants) - 1

    def list_id(self, user_id: str, position: int) -> str:
        """A new id for a list that this variant made for this user."""
        return self._signed(_CLAIM.pack(self.number, position, _random.randbytes(8)), user_id)

    def _signed(self, claim: bytes, user_id: str) -> str:
        signer = blake2b(claim + user_id.encode(), key=self.secret, digest_size=_SIGNATURE_BYTES)
        return claim.hex() + signer.hexdigest()


def plain_list_id() -> str:
    """A new id for a list that is in no experiment."""
    return _random.randbytes(12).hex()


def proven_variant(
    list_id: str, user_id: str, by_number: dict[int, Experiment]
) -> tuple[int, int] | None:
    """The experiment's number and the variant's position, if the id was signed for this user."""
    if len(list_id) != _SIGNED_LENGTH or not list_id.isascii():
        return None
    try:
        number, position, _ = _CLAIM.unpack(claim := bytes.fromhex(list_id[: 2 * _CLAIM.size]))
    except (ValueError, struct.error):
        return None
    experiment = by_number.get(number)
    if experiment is None or not hmac.compare_digest(list_id, experiment._signed(claim, user_id)):
        return None
    return number, position
