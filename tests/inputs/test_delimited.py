"""CSV, TSV and .facts: layout, quoting, numbers and bad rows."""

import os
import sys
from pathlib import Path

import pytest
from reading_harness import Pipe, read, refusal, save

STAFF = [("007", "name", "Zoë Brandt"), ("007", "age", 41), (8, "name", "Per")]


@pytest.mark.parametrize(
    "text",
    [
        "id,full_name,age\n007,Zoë Brandt,41\n8,Per,\n",
        "Staff list;;\n\nID;Full Name;Age\n007;Zoë Brandt;41\n;;\n8;Per;\n;;\n",
        "Exported:,today\nBy:,hr\n\nid\tfull name\tage\n007\tZoë Brandt\t41\n8\tPer\t\n",
        '"id","Full-Name","AGE"\n"007","Zoë Brandt","41"\n"8","Per",""\n',
        'id , full_name , age \n 007 , "Zoë Brandt" , 41.0\n8,\xa0Per\t, \n',
        "sep=|\nage|other|full_name|id\n41|x|Zoë Brandt|007\n|y|Per|8\n",
        "id,full_name,age,\n007,Zoë Brandt,41\n8,Per,,,\n",
        '"Title with an open quote\n# id,full_name,age\n007,Zoë Brandt,41\n8,Per,\n',
    ],
)
def test_layouts_give_the_same_facts(text):
    result = read(save("a.csv", text), "?id name ?full_name, ?id age ?age")
    assert (result.facts, result.counts) == (STAFF, (2, 1, 0))


def test_a_title_that_is_a_column_name_is_passed_over():
    assert read(save("a.csv", "Name\n\nid;name\n1;ann\n"), "is ?name").facts == [("is", "ann")]


def test_the_closest_spelling_wins_and_twins_are_refused():
    save("a.csv", "a,A,b,b\n1,2,3,4\n")
    assert read("a.csv", "?A ?a ?4").facts == [(2, 1, 4)]
    assert "columns 3 and 4 are both named b" in refusal("a.csv", "?a ?b")


def test_an_unknown_column_is_named_beside_the_known_ones():
    save("a.csv", "Title\nid,Price (EUR)\n1,2\n")
    message = refusal("a.csv", "?id ?colour")
    assert "a.csv:2: there is no column colour" in message and "?id ?price_eur" in message
    assert "no column colour" in refusal("a.csv", "?id ?price_eur", text=["colour"])
    assert "column 3" in refusal("a.csv", "?1 ?3")


def test_the_suggested_template_works():
    message = refusal(save("a.csv", "Staff\nID;Full Name;Age\n1;Ann;41\n"))
    assert read("a.csv", message.split("'")[1]).facts == [(1, "full_name", "Ann"), (1, "age", 41)]
    assert "--as 'row ?1 ?2'" in refusal(save("b.tsv", "1\t2\n"))


@pytest.mark.parametrize("template", ["a b", "?1 ?", "?0 ?1"])
def test_a_template_must_name_columns(template):
    assert "template" in refusal(save("a.csv", "1,2\n"), template)


def test_templates_may_nest_repeat_and_hold_constants():
    result = read(save("a.csv", "title\nx,5\n"), "?1 has (size ?2), ?1 is ?1, loaded", skip=1)
    assert result.facts == [("x", "has", ("size", 5)), ("x", "is", "x"), ("loaded",)]


@pytest.mark.parametrize(
    ("name", "text", "cells"),
    [
        ("a.csv", '"a\r\n\r\nb","say ""hi"", ?x -> y."\n', ("a\n\nb", 'say "hi", ?x -> y.')),
        ("a.csv", '5" nail,a\\tb\n', ('5" nail', "a\\tb")),
        ("a.tsv", '"a\tb"\t"c\nd"\n', ("a\tb", "c\nd")),
        ("a.tsv", '"Weird Al" Yankovic\t"open\n', ('"Weird Al" Yankovic', '"open')),
        ("a.tsv", "a,b;c\td,e;f\n", ("a,b;c", "d,e;f")),
        ("a.facts", '"a"\t"b\n', ('"a"', '"b')),
    ],
)
def test_quotes(name, text, cells):
    assert read(save(name, text), "?1 ?2").facts == [cells]


def test_a_facts_file_names_its_relation():
    names = [save("edge.facts", "a\t1\nb\t\n"), save("node.facts.gz", "a, b\n"), save("none.facts", "")]
    result = read(names, text=[2])
    assert (result.facts, result.counts) == ([("edge", "a", "1"), ("node", "a, b")], (3, 1, 0))
    assert "--as" in refusal(Pipe(b"a\tb\n"), format="facts")


def test_two_even_delimiters_are_noticed():
    result = read(save("a.csv", "a,b;c\n"), "?1 ?2")
    assert result.facts == [("a", "b;c")] and "--delimiter" in result.notices
    assert read("a.csv", "?1 ?2", delimiter=";").facts == [("a,b", "c")]
    assert read(save("a.csv", "Lind, Per;4\n"), "?1 ?2").facts == [("Lind, Per", 4)]
    assert "--decimal" in refusal(save("a.csv", "a;1,5\nb;2,5\n"), "?1 ?2")


def cell(written, **options):
    result = read(save("a.tsv", f"x\t{written}\n"), "is ?2", **options)
    return result.facts[0][1], result.notices


@pytest.mark.parametrize("text", ["007", "1_000", "12E3", "+49", "nan", "1,2,3", "10.100.100.100", "1e999"])
def test_words_that_are_not_numbers(text):
    assert cell(text) == (text, "")


@pytest.mark.parametrize(
    ("text", "named", "options", "value"),
    [
        ("12,5", "--decimal ,", {"decimal": ","}, 12.5),
        ("-1,234", "--decimal , or --thousands ,", {"thousands": ","}, -1234),
        ("1,234", "--decimal , or --thousands ,", {"decimal": ","}, 1.234),
        ("1,234,567.5", "--thousands ,", {"thousands": ","}, 1234567.5),
        ("12,34,567", "--thousands ,", {"thousands": ","}, 1234567),
        ("1.234,5", "--decimal , --thousands .", {"thousands": "."}, 1234.5),
        ("1\u202f234,5", "--decimal , --thousands ' '", {"decimal": ",", "thousands": " "}, 1234.5),
        ("1’234", "--thousands", {"thousands": "'"}, 1234),
    ],
)
def test_an_ambiguous_number_names_the_option_that_settles_it(text, named, options, value):
    message = refusal(save("a.tsv", f"x\t1\nx\t{text}\n"), "is ?2")
    assert message.startswith("a.tsv:2:") and named in message and "--text" in message
    assert cell(text, **options) == (value, "")
    assert cell(text, text="2") == (text, "")


def test_a_point_is_refused_where_the_mark_is_a_comma():
    assert "--thousands ." in refusal(save("a.tsv", "1.234\n"), "is ?1", decimal=",")


@pytest.mark.parametrize("text", ["1.234.567", "555 123 456", "1.5E+03", "−5", "１２", "(0.25)", "5-", "$41"])
def test_a_word_that_may_be_a_number_is_noticed(text):
    value, notices = cell(text)
    assert value == text and "read as a word" in notices


def test_a_point_before_three_digits_is_noticed_among_semicolons():
    assert "--thousands ." in read(save("a.csv", "a;1.234\n"), "?1 ?2").notices
    assert read("a.csv", "?1 ?2", decimal=".").notices == ""


def test_other_traps_of_spreadsheets_are_noticed():
    assert "no-break space" in cell("New\xa0York")[1]
    assert "totals" in read(save("a.csv", "a,b\nx,1\nTotal,1\n,\n"), "?a ?b").notices
    assert read(save("a.csv", "a,b\ntotal,1\nsummer,1\n"), "?a ?b").notices == ""


BAD = 'a,b\n1,"x\ny"\n3,4,5\n6\n7,"open\n8,"z"\n9,"1,5"\n10,"never closed\n11,12\n'


def test_a_bad_row_names_its_line():
    assert refusal(save("a.csv", BAD), "?a ?b").startswith("a.csv:4: the row has 3 cells")
    assert refusal(save("a.csv", 'a,b\n1,"x\n2,y\n'), "?a ?b").startswith("a.csv:2: a quote is never closed")
    assert refusal(save("a.tsv", "abcdefg\tb\n" * 20_000 + "c\n"), "?1 ?2").startswith("a.tsv:20001:")
    assert "--skip" in refusal(save("a.csv", "Title\n1,2\n"), "?1 ?2")


def test_rejects_take_the_bad_rows_and_only_those():
    result = read(save("a.csv", BAD), "?a ?b", rejects=save("bad.txt", "yesterday's\n"))
    assert (result.facts, result.counts) == ([(1, "x\ny"), (8, "z"), (11, 12)], (3, 0, 5))
    rejected = [line.split("\t") for line in Path("bad.txt").read_text().splitlines()]
    assert [reason.split(":")[1] for reason, _ in rejected] == ["4", "5", "6", "8", "9"]
    assert [row for _, row in rejected] == ["3,4,5", "6", '7,"open', '9,"1,5"', '10,"never closed']


def test_a_bad_first_row_does_not_spoil_the_rest():
    assert read(save("a.csv", "1,2,3\n4,5\n6,7\n"), "?1 ?2", rejects="bad.txt").facts == [(4, 5), (6, 7)]


def test_rejects_never_overwrite_an_input(monkeypatch):
    save("a.csv", "1,2\n")
    os.symlink("a.csv", "soft")
    os.link("a.csv", "hard")
    for name in ("a.csv", "./a.csv", "soft", "hard"):
        assert "overwrite" in refusal([save("b.csv", "3,4\n"), "a.csv"], "?1 ?2", rejects=name)
    with open("a.csv") as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert "overwrite" in refusal("-", "?1 ?2", rejects="a.csv")
    assert Path("a.csv").read_text() == "1,2\n"
    assert "cannot write" in refusal("a.csv", "?1 ?2", rejects="no/folder")


@pytest.mark.parametrize("text", ["", "\n \n", "a,b\n", ",,\n,,\n"])
def test_a_table_may_be_empty(text):
    assert read(save("a.csv", text), "?a ?b").counts == (0, 0, 0)
