import json

import pytest

from app.domain.errors import InvalidInputError
from tests.files.reading import check_items, items, read, us, xlsx

NAMES = ["id", "title", "genres", "available", "price", "ean"]
ROW = ["007", "Amélie, again", "Comedy|Romance", False, 9.5, "0123"]
EXPECTED = {
    "007": {
        "title": "Amélie, again",
        "categories": ["Comedy", "Romance"],
        "available": False,
        "metadata": {"price": 9.5, "ean": "0123"},
    }
}
FILES = {
    "csv": ",".join(NAMES) + '\n007,"Amélie, again",Comedy|Romance,false,9.5,0123\n',
    "german": (";".join(NAMES) + "\n007;Amélie, again;Comedy, Romance;no;9,5;0123").encode(
        "cp1252"
    ),
    "jsonl": json.dumps(dict(zip(NAMES, ROW, strict=True)) | {"genres": ["Comedy", "Romance"]}),
    "xlsx": xlsx(NAMES, ROW),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_item(name):
    assert items(FILES[name]) == EXPECTED


@pytest.mark.parametrize(
    "title", ["Movie", "Scary Movie", "The Name Of The Movie", "Bell, Book, Candle", '"Al" Live']
)
def test_words_of_a_title_are_neither_header_nor_delimiter(title):
    assert items(f"01::{title}::Drama\n02::Up And Away::\n") == {
        "01": {"title": title, "categories": ["Drama"]},
        "02": {"title": "Up And Away", "categories": []},
    }


@pytest.mark.parametrize(
    ("name", "cell", "categories"),
    [
        ("genres", "(no genres listed)", []),
        ("genres", "a|b, c|a", ["a", "b, c"]),
        ("tags", "['a', 'b']", ["a", "b"]),
        ("genres", '[{"id": 1, "name": "a"}]', ["a"]),
        ("genre:token_seq", "Comedy Drama", ["Comedy", "Drama"]),
        ("categories:token_seq", "'Board Games', 'Toys'", ["Board Games", "Toys"]),
        ("categories:token_seq", "Fast Food, Bars", ["Fast Food", "Bars"]),
        ("category", "Home, Garden & Tools", ["Home, Garden & Tools"]),
    ],
)
def test_spellings_of_categories(name, cell, categories):
    assert items(f"id\t{name}\n1\t{cell}\n") == {"1": {"categories": categories}}


def test_a_change_has_only_the_fields_that_the_file_gives():
    content = '{"id": "a", "boost": 2}\n{"id": "b", "title": null}\n'
    assert items(content) == {"a": {"boost": 2.0}, "b": {"title": None}}


def test_markup_in_a_title_stays_text():
    title = "<img src=x onerror=alert(1)>"
    assert items(f"id,title\n1,{title}\n") == {"1": {"title": title}}


def test_a_code_page_is_told_from_enough_text():
    titles = [
        "Война и мир",
        "Преступление и наказание",
        "Мастер и Маргарита",
        "Герой нашего времени",
        "Повесть о настоящем человеке",  # noqa: RUF001
        "Двенадцать стульев",
        "Белое солнце пустыни",
        "Москва слезам не верит",
        "Место встречи изменить нельзя",
        "Семнадцать мгновений весны",
        "Служебный роман",
    ]
    content = "id,title\n" + "".join(f"{n},{title}\n" for n, title in enumerate(titles))
    assert [fields["title"] for fields in items(content.encode("cp1251")).values()] == titles


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("title", "x" * 1001, "at most 1000 characters"),
        ("categories", list(range(101)), "at most 100 categories"),
        ("available", "maybe", "true or false"),
        ("boost", 0, "must be a number from"),
        ("metadata", [1], "must be a JSON object"),
        ("plot", "x" * 20_000, "metadata must be at most"),
    ],
    ids=range(6),
)
def test_a_bad_field_is_named(name, value, cause):
    with pytest.raises(InvalidInputError, match=f"^line 1.*{cause}"):
        items(json.dumps({"id": "a", name: value}))


def test_gorse_items():
    content = (
        '{"ItemId":"a","IsHidden":true,"Categories":["x"],"Labels":["y"],"Comment":"hi"}\n'
        '{"ItemId":"b","IsHidden":false,"Categories":null,"Labels":{"size":3},"Comment":""}\n'
    )
    assert items(content) == {
        "a": {"available": False, "categories": ["x", "y"], "metadata": {"Comment": "hi"}},
        "b": {
            "available": True,
            "categories": [],
            "metadata": {"Labels": {"size": 3}, "Comment": ""},
        },
    }


def test_personalize_items():
    content = "ITEM_ID,GENRES,CATEGORY_L1,CREATION_TIMESTAMP\n1,Action|Comedy,Film,1570003267\n"
    assert items(content) == {
        "1": {
            "categories": ["Action", "Comedy", "Film"],
            "published_at_us": 1_570_003_267_000_000,
            "metadata": {"CREATION_TIMESTAMP": 1570003267},
        }
    }


def test_recbole_items():
    found = items(
        "item_id:token\tmovie_title:token_seq\tclass:token_seq\n1\tUp Now\tComedy Drama\n"
    )
    assert (found["1"]["title"], found["1"]["categories"]) == ("Up Now", ["Comedy", "Drama"])


def test_quotes_escaped_with_a_backslash():
    content = '"ISBN";"Book-Title"\n"01";"The \\"Best\\"; Of"\n"02";"Plain"\n'
    assert items(content) == {"01": {"title": 'The "Best"; Of'}, "02": {"title": "Plain"}}


@pytest.mark.parametrize(
    ("first", "last"), [("published_at", "available_until"), ("Created At", "expiration_date")]
)
def test_the_two_dates_are_fields_and_stay_in_the_metadata(first, last):
    found = items(f"id,{first},{last}\na,2024-04-25,2031-05-01\nb,,0000-00-00 00:00:00\n")
    assert (found["a"]["published_at_us"], found["a"]["available_until_us"]) == (
        us(2024, 4, 25),
        us(2031, 5, 1),
    )
    assert found["a"]["metadata"] == {first: "2024-04-25", last: "2031-05-01"}
    assert found["b"]["published_at_us"] is found["b"]["available_until_us"] is None


@pytest.mark.parametrize("cell", ["1998", "soon", "03/04/2024"])
def test_a_date_column_that_cannot_be_read_is_metadata_unless_it_was_asked_for(cell):
    content = f"id,published_at\na,{cell}\n"
    assert list(items(content)["a"]) == ["metadata"]
    with pytest.raises(InvalidInputError, match="line 2, column 'published_at'"):
        items(content, published_at_column="published_at")


def test_named_columns_of_stock_decide_availability():
    rows = ["a,12,Y,", "b,0,Y,", "c,3,N,", "d,-2,Y,", "e,sold out,,", "f,5,Y,draft", "g,,,"]
    found = items("\n".join(["id,Qty,Live,Status", *rows]), availability_column=["Qty", "Live"])
    assert [each.get("available") for each in found.values()] == [True, *[False] * 5, None]
    assert found["a"]["metadata"] == {"Qty": "12", "Live": "Y"}
    assert items("id,Available\na,12\nb,0\n") == {
        "a": {"available": True},
        "b": {"available": False},
    }
    with pytest.raises(InvalidInputError, match="line 2, column 'Qty'"):
        items("id,Qty\na,plenty\n", availability_column=["Qty"])


def test_a_column_can_be_kept_out_of_the_metadata():
    content = "id,Price,Cost Price\na,9,4\n"
    assert items(content, exclude_column=["cost price"]) == {"a": {"metadata": {"Price": 9}}}
    with pytest.raises(InvalidInputError, match="--exclude-column: there is no column 'Cost'"):
        items(content, exclude_column=["Cost"])


@pytest.mark.parametrize(
    ("content", "flag"),
    [
        ("id,Description,Category\na,Fly rod,Rods\n", "--title-column"),
        ("id,Name,Product Group\na,Fly rod,Rods\n", "--categories-column"),
        ("id,Price\na,12\n", None),
    ],
)
def test_a_catalogue_without_titles_or_categories_is_told_how_to_name_them(content, flag):
    notes = [note for note in read(content, check_items).description if ": none;" in note]
    assert [note.split()[-1] for note in notes] == ([flag] if flag else [])
