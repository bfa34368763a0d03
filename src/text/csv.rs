//! Numeric tables as spreadsheets and instruments save them.

use super::heading::{Headings, Title};
use super::{excerpt, parse_number, suggest};
use crate::error::{Error, Result, refuse};
use std::borrow::Cow;
use std::path::Path;

struct Row {
    line: usize,
    /// The fields, without any empty ones at the end.
    fields: Vec<String>,
}

/// A file's rows of fields, with the title rows dropped and the header set apart.
pub struct Sheet {
    name: String,
    /// The likeliest row of names, unless it is a comment.
    pub header: Vec<String>,
    /// Notes on what could have been read in another way.
    pub notes: Vec<String>,
    headings: Headings,
    rows: Vec<Row>,
    delimiter: u8,
    decimal_comma: bool,
}

impl Sheet {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&super::read(path, u64::MAX)?, &path.display().to_string())
    }

    pub fn parse(text: &str, name: &str) -> Result<Self> {
        // Each field is a string of its own.
        crate::limits::check_memory(6.0 * text.len() as f64, &format!("{name}: reading it"), "use a smaller file")?;
        let text = &*unindent_comments(text);
        let delimiter = delimiter(text);
        let rows = split(text, delimiter).map_err(|error| Error::input(format!("{name}: {error}")))?;
        let mut sheet = Self {
            name: name.into(),
            header: Vec::new(),
            notes: Vec::new(),
            headings: Headings::default(),
            rows,
            delimiter,
            decimal_comma: false,
        };
        sheet.resplit_odd_rows(text);
        let titles: Vec<Row> = sheet.rows.drain(..count_titles(&sheet.rows)).collect();
        // A long listing may repeat its heading.
        sheet.rows.retain(|row| titles.iter().rev().take(MOST_TITLES).all(|title| title.fields != row.fields));
        sheet.check_shape()?;
        sheet.read_headings(text, &titles);
        sheet.decimal_comma = sheet.find_decimal_comma()?;
        sheet.note_dotted_thousands();
        Ok(sheet)
    }

    /// Splits again any row of numbers that has another separator than the last rows, so that it is not mistaken for a
    /// title.
    fn resplit_odd_rows(&mut self, text: &str) {
        let count = self.rows.len();
        let width = self.rows.last().map_or(0, |row| row.fields.len());
        let mut first_resplit = None;
        for (index, row) in self.rows.iter_mut().enumerate().filter(|(_, row)| row.fields.len() == 1 && width > 1) {
            // Some programs begin with the numbers of rows and columns.
            let is_size = |words: &[String]| words == [(count - index - 1).to_string(), width.to_string()];
            let by = |marks: &[char]| -> Vec<String> {
                row.fields[0].split(marks).filter(|word| !word.is_empty()).map(str::to_owned).collect()
            };
            let is_data = |words: &Vec<String>| words.len() == width && words.iter().all(|word| looks_numeric(word));
            // Beside semicolons or tabs, a lone comma is as likely a decimal comma.
            let words = by(&[' ', '\t', ';', '|']);
            if is_data(&words) && !is_size(&words) {
                row.fields = words;
                first_resplit = first_resplit.or(Some(row.line));
            }
        }
        if let Some(line) = first_resplit {
            let shown = excerpt(text.lines().nth(line - 1).unwrap_or_default().trim());
            self.note(line, format!("`{shown}` has another separator than the last rows, and is read as a row too"));
        }
    }

    fn note(&mut self, line: usize, note: String) {
        self.notes.push(format!("{}:{line}: {note}", self.name));
    }

    fn read_headings(&mut self, text: &str, titles: &[Row]) {
        let first = self.rows[0].line;
        let width = self.width();
        let lines: Vec<&str> = text.lines().take(first).collect();
        let text_of = |line: usize| lines.get(line - 1).copied().unwrap_or_default();
        let nearest = &titles[titles.len().saturating_sub(MOST_TITLES)..];
        let nearest: Vec<Title> =
            nearest.iter().map(|row| Title { line: row.line, text: text_of(row.line), fields: &row.fields }).collect();
        let comments = lines.iter().copied().rev().filter(|line| line.starts_with('#')).take(MOST_TITLES);
        self.headings = Headings::new(&nearest, comments, text_of(first), self.delimiter, width);
        self.header = self.headings.main().to_vec();
        // A table of two columns is read without their names, so there a heading that does not fit is most likely a
        // title.
        if width > 2
            && let Some(line) = self.headings.mismatched_line
        {
            let advice = if self.delimiter == b',' { ", and separate decimal commas by semicolons" } else { "" };
            let names = self.header.len();
            self.note(line, format!(
                "the heading has {names} name(s) for {width} columns, and they are matched from the left; give each column one{advice}"
            ));
        }
        let starts_with_digit =
            |field: &String| field.trim_start_matches(['-', '+', '.']).starts_with(char::is_numeric);
        if let Some(title) = titles.last().filter(|row| row.fields.iter().all(starts_with_digit))
            && (title.fields.len() == width || title.fields[0].chars().all(|c| !c.is_alphabetic()))
        {
            let shown = excerpt(text_of(title.line).trim());
            self.note(title.line, format!(
                "`{shown}` is taken for a heading; if it is data, write plain numbers with the other rows' separator"
            ));
        }
    }

    fn width(&self) -> usize {
        self.rows[0].fields.len()
    }

    /// Columns that hold anything, so that an empty margin is passed over.
    pub fn filled_columns(&self) -> Vec<usize> {
        (0..self.width()).filter(|&column| self.rows.iter().any(|row| !row.fields[column].is_empty())).collect()
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        self.headings.find(name)
    }

    pub fn named_column(&self, name: &str) -> Result<Vec<f64>> {
        let Some(column) = self.find(name) else {
            refuse!("{}: no column `{name}` in the header; {}", self.name, suggest(name, self.headings.names()))
        };
        if let Some(line) = self.headings.mismatched_line {
            let file = &self.name;
            let names = self.header.len();
            let width = self.width();
            let is_whole = |row: &Row| row.fields.iter().all(|field| !field.contains('.') && looks_numeric(field));
            if (names, width, self.delimiter) == (1, 2, b',') && self.rows.iter().all(is_whole) {
                refuse!(
                    "{file}:{line}: one heading stands over `{}`, which may be two columns or have a decimal comma; \
                     write decimal points, or head both columns",
                    self.rows[0].fields.join(",")
                );
            }
            if column >= width {
                refuse!("{file}:{line}: the heading has {names} names for {width} column(s); give each column one");
            }
        }
        self.column(column)
    }

    pub fn column(&self, column: usize) -> Result<Vec<f64>> {
        let value = |row: &Row| {
            let field = row.fields.get(column).map_or("", String::as_str);
            let number = if self.decimal_comma { parse_number(&field.replace(',', ".")) } else { parse_number(field) };
            number.ok_or_else(|| {
                let place = format!("{}:{}, column {}", self.name, row.line, column + 1);
                Error::input(format!(
                    "{place}: `{}` is not a finite number; write plain numbers, such as 1234.5",
                    excerpt(field)
                ))
            })
        };
        self.rows.iter().map(value).collect()
    }

    fn check_shape(&self) -> Result<()> {
        let name = &self.name;
        if self.rows.is_empty() {
            refuse!("{name}: no rows of numbers; separate the columns by commas, semicolons or tabs");
        }
        let width = self.width();
        if let Some(Row { line, fields }) = self.rows.iter().find(|row| row.fields.len() != width) {
            let hint = "give every row the same columns, and separate decimal commas by semicolons";
            refuse!("{name}:{line}: this row has {} values where the first has {width}; {hint}", fields.len());
        }
        Ok(())
    }

    /// The numbers that hold this mark, each with its line.
    fn numbers_with(&self, mark: char) -> impl Iterator<Item = (usize, &str)> {
        let fields = self.rows.iter().flat_map(|row| row.fields.iter().map(|field| (row.line, field.as_str())));
        fields.filter(move |(_, field)| field.contains(mark) && looks_numeric(field))
    }

    /// Tells a decimal comma from a thousands separator, or refuses where nothing does.
    fn find_decimal_comma(&self) -> Result<bool> {
        let Some((line, field)) = self.numbers_with(',').next() else { return Ok(false) };
        let place = format!("{}:{line}", self.name);
        if let Some((other, dotted)) = self.numbers_with('.').next() {
            refuse!(
                "{place}: `{field}` has a comma and `{dotted}` on line {other} a point; use one decimal mark and no thousands separators"
            );
        }
        if self.delimiter != b';' && self.numbers_with(',').all(|(_, field)| could_be_thousands(field, ',')) {
            refuse!(
                "{place}: the comma in `{field}` may be a decimal comma or a thousands separator; write a decimal point, or no separator"
            );
        }
        Ok(true)
    }

    /// Where the comma is the decimal mark, 1.500 is 1500. Semicolons suggest such a place, and so does a column that
    /// has three decimals in some rows and none in others.
    fn note_dotted_thousands(&mut self) {
        let Some((line, field)) = self.numbers_with('.').next() else { return };
        let is_mixed = |column: usize| {
            let any = |dotted: bool| self.rows.iter().any(|row| row.fields[column].contains('.') == dotted);
            any(true) && any(false)
        };
        if self.numbers_with('.').all(|(_, field)| could_be_thousands(field, '.'))
            && (self.delimiter == b';' || (self.delimiter != b',' && (0..self.width()).any(is_mixed)))
        {
            let note = format!("the point in `{field}` is read as a decimal point; if it marks thousands, remove it");
            self.note(line, note);
        }
    }
}

/// Rows this far above the data can be their heading.
const MOST_TITLES: usize = 64;

/// Moves the `#` of each indented comment to the start of its line, where the CSV reader looks for it.
fn unindent_comments(text: &str) -> Cow<'_, str> {
    if !text.lines().any(is_indented_comment) {
        return Cow::Borrowed(text);
    }
    text.split_inclusive('\n').map(|line| if is_indented_comment(line) { line.trim_start() } else { line }).collect()
}

fn is_indented_comment(line: &str) -> bool {
    /// What a spreadsheet writes for a failed formula. Such a row is faulty data, and must not be dropped in silence.
    const FAILED_CELLS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"];
    let content = line.trim_start();
    // After an empty margin of cells, a `#` in a cell of its own heads the row numbers.
    let is_heading = line.starts_with('\t') && content.starts_with("#\t");
    content.starts_with('#')
        && content.len() < line.len()
        && !is_heading
        && !FAILED_CELLS.iter().any(|cell| content.starts_with(cell))
}

fn split(text: &str, delimiter: u8) -> csv::Result<Vec<Row>> {
    let spaced = (delimiter == b' ').then(|| text.replace('\t', " "));
    let bytes = spaced.as_deref().unwrap_or(text).as_bytes();
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(delimiter).has_headers(false).flexible(true).comment(Some(b'#'));
    let mut reader = reader.from_reader(bytes);
    let mut record = csv::StringRecord::new();
    let mut rows = Vec::new();
    let mut line = 1;
    let mut counted = 0;
    while reader.read_record(&mut record)? {
        let end = bytes[..reader.position().byte() as usize].trim_ascii_end().len().max(counted);
        line += bytes[counted..end].iter().filter(|&&byte| byte == b'\n').count();
        counted = end;
        let trimmed = record.iter().map(|field| field.trim().trim_matches('"').to_owned());
        let mut fields: Vec<String> = trimmed.filter(|field| delimiter != b' ' || !field.is_empty()).collect();
        fields.truncate(fields.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1));
        if !fields.is_empty() {
            rows.push(Row { line, fields });
        }
    }
    Ok(rows)
}

/// The titles end with the last row of words before the first row that is surely data. So a title may hold a year, and
/// a first row of data with a typo in it does not pass for a title.
fn count_titles(rows: &[Row]) -> usize {
    let numbers = |row: &Row| row.fields.iter().filter(|field| looks_numeric(field)).count();
    let starts_with_number =
        |row: &Row| row.fields.iter().find(|field| !field.is_empty()).is_some_and(|field| looks_numeric(field));
    let Some(last) = rows.last() else { return 0 };
    let enough = numbers(last).min(2);
    let first_data = rows.iter().position(|row| starts_with_number(row) && numbers(row) >= enough);
    let is_title = |row: &Row| {
        let is_prose = row.fields.len() != last.fields.len() && 2 * numbers(row) < row.fields.len();
        let is_remark = row.fields[0].starts_with('%');
        numbers(row) == 0 || is_remark || (is_prose && first_data.is_some() && !starts_with_number(row))
    };
    rows[..first_data.unwrap_or(rows.len())].iter().rposition(is_title).map_or(0, |last| last + 1)
}

/// The separator of the last rows, which are data whatever titles come first.
fn delimiter(text: &str) -> u8 {
    let is_data = |line: &&str| line.contains(|c: char| c.is_ascii_digit()) && !line.starts_with('#');
    let last: Vec<&str> = text.lines().rev().filter(is_data).take(2).map(str::trim).collect();
    let everywhere = |mark: &u8| !last.is_empty() && last.iter().all(|line| line.as_bytes().contains(mark));
    let is_number =
        |word: &str| looks_numeric(word.trim_matches('"')) && !word.ends_with(',') && !word.starts_with(',');
    let spaced_decimals =
        last.iter().all(|line| line.split_whitespace().nth(1).is_some() && line.split_whitespace().all(is_number));
    [b';', b'\t', b'|'].into_iter().find(everywhere).unwrap_or(if spaced_decimals { b' ' } else { b',' })
}

fn looks_numeric(field: &str) -> bool {
    parse_number(&field.replace(',', ".")).is_some() || parse_number(&field.replace(',', "")).is_some()
}

fn could_be_thousands(field: &str, mark: char) -> bool {
    let (whole, part) = field.trim_start_matches(['-', '+']).split_once(mark).unwrap_or_default();
    (1..=3).contains(&whole.len()) && !whole.starts_with('0') && part.len() == 3
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spreadsheet_dialects_give_the_same_numbers() {
        for text in [
            "B,H\n0.5,100\n1.25,2e3\n",
            "Steel, annealed;1987\n\nB;H\n0,5;100\n;\n1,25;2000\n",
            "sep=;\r\nB;H;\r\n[T];[A/m];\r\n0.5;100;\r\n1.25;2.0D+03;\r\n",
            "# note\nB\tH\n0,5\t100\n1,25\t2000",
            "B   H\n 0.5  100\n 1.25  2000\n",
            "\"B\",\"H\"\n\"0,5\",\"100\"\n\"1,25\",\"2000\"\n",
        ] {
            let sheet = Sheet::parse(text, "t.csv").unwrap();
            assert_eq!(sheet.named_column("B").unwrap(), [0.5, 1.25], "{text}");
            assert_eq!(sheet.named_column("H").unwrap(), [100.0, 2000.0], "{text}");
        }
    }

    #[test]
    fn a_comment_may_be_indented() {
        for text in [
            "T k\n100 10\n  # a remark\n200 20\n",
            "T,k\n\t# 5 \"inches\n100,10\n200,20\n  # 300,30\n",
            "  # T;k\r\n100;10\r\n # 1, 2\r\n200;20\r\n",
            "\t#\tT\tk\n\t1\t100\t10\n\t2\t200\t20\n",
        ] {
            let sheet = Sheet::parse(text, "t.csv").unwrap_or_else(|error| panic!("{text}: {error}"));
            assert_eq!(sheet.named_column("T").unwrap(), [100.0, 200.0], "{text}");
            assert_eq!(sheet.named_column("k").unwrap(), [10.0, 20.0], "{text}");
        }
        let failed_cell = Sheet::parse("1,2\n # note\n #N/A,3\n4,5\n", "t.csv").and_then(|sheet| sheet.column(0));
        assert!(failed_cell.unwrap_err().to_string().contains("t.csv:3"));
    }

    #[test]
    fn names_find_their_columns_whatever_stands_around_them() {
        for text in [
            "T [K]  k [W/m K]  cp [J/kgK]\n100  10  500\n200  20  600\n",
            "wall heat  T  k\n7 100 10\n8 200 20\n",
            "Steel, annealed, from a handbook\nT,k\n100,10\n200,20\n",
            "Steel, annealed\nT,k\nK,W/mK\n100,10\n200,20\n",
            "k;T\nW/mK;K\n10;100\n20;200\n",
            "1987;Steel\nT (K);k (W/mK)\n100;10\n200;20\n",
            "T k\nmeasured at 20 bar\n100 10\n200 20\n",
            "# made by savetxt\n# T,k\n1e2,1e1\n2e2,2e1\n",
            "# T, k\n1e2 1e1\n2e2 2e1\n",
            "% Nodes: 2\n% T k cp\n100 10 5\n200 20 6\n",
            "\"T\" \"k\"\n\"1\" 100 10\n\"2\" 200 20\n",
            ",T,k\n0,100,10\n1,200,20\n",
            "T,k,remark\n100,10,\n200,20,\n",
            "T\tk\n100\t10\nT\tk\n200 20\n",
        ] {
            let sheet = Sheet::parse(text, "t.csv").unwrap_or_else(|error| panic!("{text}: {error}"));
            assert_eq!(sheet.named_column("T").unwrap(), [100.0, 200.0], "{text}");
            assert_eq!(sheet.named_column("k").unwrap(), [10.0, 20.0], "{text}");
            assert_eq!(sheet.notes, [""; 0], "{text}");
        }
    }

    #[test]
    fn what_is_read_in_one_of_two_ways_gets_a_note() {
        for (text, second, says) in [
            ("100 5\n200\t20\n300\t30\n", &[5.0, 20.0, 30.0][..], "t.csv:1: `100 5` has another separator"),
            ("T;k\n100;900\n200;1.500\n", &[900.0, 1.5], "t.csv:3: the point in `1.500`"),
            ("T,k\n1,100,10\n2,200,20\n", &[100.0, 200.0], "2 name(s) for 3 columns"),
            ("T in K k cp\n1 2 3\n4 5 6\n", &[2.0, 5.0], "5 name(s) for 3 columns"),
            ("1 000\t2 000\n3\t4\n5\t6\n", &[4.0, 6.0], "taken for a heading"),
        ] {
            let sheet = Sheet::parse(text, "t.csv").unwrap();
            assert_eq!(sheet.column(1).unwrap(), second);
            assert!(sheet.notes.len() == 1 && sheet.notes[0].contains(says), "{:?}", sheet.notes);
        }
        for text in ["1.000 2.500\n2.000 3.125\n", "T;k\n1;1.500\n2;0.25\n", "Steel\n1,2\n3,4\n"] {
            assert!(Sheet::parse(text, "t.csv").unwrap().notes.is_empty(), "{text}");
        }
        let one_column = Sheet::parse("u\n0,5\n1,25\n", "t.csv").unwrap().named_column("u");
        assert!(one_column.unwrap_err().to_string().contains("decimal comma"));
    }

    #[test]
    fn what_is_ambiguous_is_refused_with_its_line() {
        for (text, says) in [
            ("B\tH\n1\t1,000\n2\t2,500\n", "t.csv:2: the comma"),
            ("B;H\n0,5;1.000\n1;2\n", "one decimal mark"),
            ("B,H\n0,5,100\n1,2000\n", "t.csv:3: this row has 2"),
            ("B,H\n0.5,1OO\n1,2\n", "t.csv:2, column 2"),
            ("B,H\nn/a,1\n1,2\n", "t.csv:2, column 1"),
            ("B,H\n\n0.5,1\n\n1,n/a\n", "t.csv:5, column 2"),
        ] {
            let error = Sheet::parse(text, "t.csv").and_then(|sheet| sheet.column(0).and(sheet.column(1))).unwrap_err();
            assert!(error.to_string().contains(says), "{error}");
        }
    }
}
