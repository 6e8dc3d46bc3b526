"""What a type checker must see of the client. mypy checks this file; nothing runs it.

In strict mode an `ignore` that hides no error is itself an error.
"""

from collections.abc import AsyncIterator, Iterator
from datetime import UTC, datetime
from typing import assert_type

from driftrec_client import AsyncClient, Buffer, Client
from driftrec_client.schemas import ItemList, ItemView, UserSummary


def blocking(client: Client, buffer: Buffer) -> None:
    shown = client.recommend_to_user(7, k=3, category=["tea"], at=datetime.now(UTC))
    assert_type(shown, ItemList)
    assert_type(shown["items"][0]["score"], float)
    assert_type(client.list_users(), Iterator[UserSummary])
    assert_type(client.pages(client.list_trending, k=5), Iterator[ItemList])
    buffer.record_shown(shown, placement="home")
    client.recommend_to_user("ann", k="3")  # type: ignore[arg-type]
    client.list_trending(repeat=True)  # type: ignore[call-arg]
    client.record_event(user_id="ann")  # type: ignore[call-arg]


async def awaiting(client: AsyncClient) -> None:
    assert_type(await client.rank_items("ann", item_ids=["a"]), ItemList)
    assert_type(client.list_items(q="tea"), AsyncIterator[ItemView])
    assert_type(client.pages(client.list_similar, "a"), AsyncIterator[ItemList])
    client.erase_user("ann")  # type: ignore[unused-coroutine]
