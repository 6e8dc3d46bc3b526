def test_users_are_found_by_the_start_of_their_id(api):
    api.tell({"user_id": name, "item_id": "a"} for name in ("am", "an", "ann", "anü", "Ann", "ao"))
    assert [user["user_id"] for user in api.read("users", q="an")["users"]] == ["an", "ann", "anü"]
