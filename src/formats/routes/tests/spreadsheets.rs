//! Tables as spreadsheets save them, with each delimiter.

use super::*;

const TABLE: &str = "10.0.0.0/8 a\n11.0.0.0/8 b\n";

/// The text with each delimiter in place of its commas, and with each kind of line break.
fn saved_ways(text: &str) -> Vec<String> {
    let with_delimiters = [",", ";", "\t", "|"].map(|mark| text.replace(',', mark));
    let with_breaks = |text: String| ["\n", "\r\n", "\r"].map(|end| text.replace('\n', end));
    with_delimiters.into_iter().flat_map(with_breaks).collect()
}

#[test]
fn empty_cells_and_line_breaks_in_cells_lose_no_route() {
    for text in [
        "Notes,Prefix,Next hop\nmain,10.0.0.0/8,a\n,11.0.0.0/8,b\n",
        ",,Prefix,Hop\n,,10.0.0.0/8,a\n,,,\n,,11.0.0.0/8,b\n",
        "prefix,hop,note\n10.0.0.0/8,a,\"two\n\n# 12.0.0.0/8,c\nlines\"\n11.0.0.0/8,b,\n",
        "\"Our\nnotes\",\"Next\nhop\",prefix\n\"say \"\"x\"\"\n\",a,10.0.0.0/8\n5\" disk,b,11.0.0.0/8\n",
        "Routes\nof 192.0.2.1 in May\nNo,prefix,hop\n1,10.0.0.0/8,a\n# \"old\n2,11.0.0.0/8,b\n",
        "10.0.0.0/8,   \"a\"\n  \"11.0.0.0/8\",  \"b\"\n",
        "\"prefix\", \"hop\", \"note\"\n\"10.0.0.0/8\", \"a\", \"x, y\"\n\"11.0.0.0/8\", \"b\", \"\"\n",
    ] {
        for saved in saved_ways(text) {
            assert_eq!(read(saved.clone()).as_deref(), Ok(TABLE), "{saved:?}");
        }
    }
}

#[test]
fn a_fault_has_the_line_where_its_row_starts() {
    let above = "prefix,hop,note\n\n10.0.0.0/8,a,\"two\nlines\"\n";
    for (rows, message) in [
        ("11.0.0.1/8,b,\"x\ny\"\n", "in, line 5: 11.0.0.1/8 has host bits"),
        (",b,\n", "in, line 5: the row has no prefix"),
        ("11.0.0.0/8,b,\"open\n12.0.0.0/8,c,\n", "in, line 5: a quote is not closed"),
        ("11.0.0.0/8,b,\"open\n12.0.0.0/8,c,\"x\"\n", "in, line 5: a quote is not closed"),
        ("11.0.0.0/8,b,\"open\n12.0.0.0/8,c,x", "in, line 5: a quote is not closed"),
        ("11.0.0.0/8,\"b", "in, line 5: the file is cut short"),
    ] {
        for saved in saved_ways(&format!("{above}{rows}")) {
            let error = read(saved.clone()).unwrap_err();
            assert!(error.starts_with(message), "{saved:?}: {error}");
        }
    }
}

#[test]
fn what_may_be_a_row_or_a_comment_is_never_dropped_in_silence() {
    let commented_out = "prefix;hop\n10.0.0.0/8;a\n;11.0.0.0/8;b\n";
    assert!(read(commented_out).unwrap_err().starts_with("in, line 3: 3 fields"));
    assert!(
        notes("note,prefix,hop\nx,10.0.0.0/8,a\n#2,11.0.0.0/8,b\n")
            .contains("line 3: skipped a row")
    );
    assert!(notes("prefix,hop\n10.0.0.0/8,ISP #2\n").contains("line 2: took the end of a row"));
    assert_eq!(read("10.0.0.0/8\n;;old\n;11.0.0.0/8\n;12.0.0.0/8\n").unwrap(), "10.0.0.0/8\n");
}

#[test]
fn rows_between_two_stray_quotes_get_a_warning() {
    for text in
        ["10.0.0.0/8,a,\"old\n11.0.0.0/8,b,19\" rack\n", "10.0.0.0/8,a,\"\n11.0.0.0/8,b,\"\n"]
    {
        assert!(
            notes(format!("prefix,hop,note\n{text}")).contains("line 2: a quoted cell has lines")
        );
    }
}

#[test]
fn a_bad_row_is_no_title_of_a_file_that_is_joined_on() {
    for (first, place) in
        [("10.1.2.3/8,a\n", "in, line 1"), ("prefix,hop\n10.0.0.256/32,a\n", "in, line 2")]
    {
        assert!(read(format!("{first}prefix,hop\n11.0.0.0/8,b\n")).unwrap_err().starts_with(place));
    }
}

#[test]
fn padding_and_comments_do_not_hide_the_delimiter_or_the_header() {
    for list in ["10.0.0.0/8 ,\n11.0.0.0/8 ,\n", "10.0.0.0/8,\n11.0.0.0/8\n"] {
        assert_eq!(read(list).unwrap(), "10.0.0.0/8\n11.0.0.0/8\n");
    }
    for text in [
        "10.0.0.0/8\t\ta\n\t11.0.0.0/8\tb\n",
        "10.0.0.0/8\ta\n11.0.0.0/8 b\n",
        ";; note\n10.0.0.0/8;a\n11.0.0.0/8;b\n",
        "prefix hop\n10.0.0.0/8\t\ta\n11.0.0.0/8\tb\n",
        "hop,\tprefix\na,\t10.0.0.0/8\nb,\t\"11.0.0.0/8\"\n",
        "#,prefix,hop\n1,10.0.0.0/8,a\n2,11.0.0.0/8,b\n",
        "#\tprefix\thop\n10.0.0.0/8\ta\n11.0.0.0/8\tb\n",
        "# 2026-05-28, route\n10.0.0.0/8,a\n11.0.0.0/8,b\n",
    ] {
        assert_eq!(read(text).as_deref(), Ok(TABLE), "{text:?}");
    }
}

#[test]
fn another_encoding_matters_only_in_a_cell_that_is_used() {
    assert_eq!(read(b"prefix;hop;note\n10.0.0.0/8;a;caf\xe9\n11.0.0.0/8;b;\n").unwrap(), TABLE);
    assert!(read(b"prefix;hop\n10.0.0.0/8;caf\xe9\n").unwrap_err().contains("is not UTF-8"));
}
