//! Numeric tables as spreadsheets and instruments save them.

use super::{excerpt, parse_number, same_but_for_code_page, suggest};
use crate::error::{Error, Result, refuse};
use std::path::Path;

/// A file's rows of fields, with the title rows dropped and the header set apart.
pub struct Sheet {
    name: String,
    pub header: Vec<String>,
    /// The line number and the fields of each row of data.
    rows: Vec<(u64, Vec<String>)>,
    decimal_comma: bool,
}

impl Sheet {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&super::read(path, u64::MAX)?, &path.display().to_string())
    }

    pub fn parse(text: &str, name: &str) -> Result<Self> {
        let delimiter = delimiter(text);
        let mut reader = csv::ReaderBuilder::new();
        reader.delimiter(delimiter).has_headers(false).flexible(true).comment(Some(b'#'));
        let mut sheet = Self { name: name.into(), header: Vec::new(), rows: Vec::new(), decimal_comma: false };
        let (mut line, mut counted) = (1, 0);
        let mut reader = reader.from_reader(text.as_bytes());
        let mut record = csv::StringRecord::new();
        while reader.read_record(&mut record).map_err(|error| Error::input(format!("{name}: {error}")))? {
            let end = text.as_bytes()[..reader.position().byte() as usize].trim_ascii_end().len().max(counted);
            line += text.as_bytes()[counted..end].iter().filter(|&&byte| byte == b'\n').count() as u64;
            counted = end;
            let trimmed = record.iter().map(|field| field.trim().trim_matches('"').to_owned());
            let mut fields: Vec<String> = trimmed.filter(|field| delimiter != b' ' || !field.is_empty()).collect();
            fields.truncate(fields.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1));
            if !fields.is_empty() {
                sheet.rows.push((line, fields));
            }
        }
        sheet.set_header_apart();
        sheet.check_shape()?;
        sheet.decimal_comma = sheet.find_decimal_comma(delimiter)?;
        Ok(sheet)
    }

    /// The data begin after the last row without a number that comes before the first row that starts with one. So a
    /// title may hold a year, and a first row of data with a typo in it does not pass for a title.
    fn set_header_apart(&mut self) {
        let starts_with_number = |(_, row): &(u64, Vec<String>)| {
            row.iter().find(|field| !field.is_empty()).is_some_and(|field| looks_numeric(field))
        };
        let first_sound = self.rows.iter().position(starts_with_number).unwrap_or(self.rows.len());
        let last_title =
            self.rows[..first_sound].iter().rposition(|(_, row)| !row.iter().any(|field| looks_numeric(field)));
        let titles = self.rows.drain(..last_title.map_or(0, |last| last + 1)).map(|title| title.1);
        self.header = titles.filter(|title| !is_units_row(title)).max_by_key(Vec::len).unwrap_or_default();
        // A long listing may repeat its header.
        self.rows.retain(|(_, row)| *row != self.header);
    }

    fn width(&self) -> usize {
        self.rows[0].1.len()
    }

    /// Columns that hold anything, so that an empty margin is passed over.
    pub fn filled_columns(&self) -> Vec<usize> {
        (0..self.width()).filter(|&column| self.rows.iter().any(|(_, row)| !row[column].is_empty())).collect()
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        let exact = self.header.iter().position(|title| title == name);
        exact.or_else(|| {
            self.header.iter().position(|title| title.eq_ignore_ascii_case(name) || same_but_for_code_page(title, name))
        })
    }

    pub fn named_column(&self, name: &str) -> Result<Vec<f64>> {
        match self.find(name) {
            Some(column) => self.column(column),
            None => refuse!("{}: no column `{name}` in the header; {}", self.name, suggest(name, &self.header)),
        }
    }

    pub fn column(&self, column: usize) -> Result<Vec<f64>> {
        let value = |(line, row): &(u64, Vec<String>)| {
            let field = row.get(column).map_or("", String::as_str);
            let number = if self.decimal_comma { parse_number(&field.replace(',', ".")) } else { parse_number(field) };
            number.ok_or_else(|| {
                let place = format!("{}:{line}, column {}", self.name, column + 1);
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
        if let Some((line, row)) = self.rows.iter().find(|(_, row)| row.len() != width) {
            let hint = "give every row the same columns, and separate decimal commas by semicolons";
            refuse!("{name}:{line}: this row has {} values where the first has {width}; {hint}", row.len());
        }
        Ok(())
    }

    /// Tells a decimal comma from a thousands separator, or refuses where nothing does.
    fn find_decimal_comma(&self, delimiter: u8) -> Result<bool> {
        let fields = || self.rows.iter().flat_map(|(line, row)| row.iter().map(move |field| (*line, field.as_str())));
        let with = |mark: char| fields().filter(move |(_, field)| field.contains(mark) && looks_numeric(field));
        let Some((line, field)) = with(',').next() else { return Ok(false) };
        let place = format!("{}:{line}", self.name);
        if let Some((other, dotted)) = with('.').next() {
            refuse!(
                "{place}: `{field}` has a comma and `{dotted}` on line {other} a point; use one decimal mark and no thousands separators"
            );
        }
        if delimiter != b';' && with(',').all(|(_, field)| could_be_thousands(field)) {
            refuse!(
                "{place}: the comma in `{field}` may be a decimal comma or a thousands separator; write a decimal point, or no separator"
            );
        }
        Ok(true)
    }
}

/// The separator of the last rows, which are data whatever titles come first.
fn delimiter(text: &str) -> u8 {
    let is_data = |line: &&str| line.contains(|c: char| c.is_ascii_digit()) && !line.starts_with('#');
    let last: Vec<&str> = text.lines().rev().filter(is_data).take(2).map(str::trim).collect();
    let everywhere = |mark: &u8| !last.is_empty() && last.iter().all(|line| line.as_bytes().contains(mark));
    let spaced_decimals = last.iter().all(|line| {
        line.split_whitespace().nth(1).is_some()
            && line.split_whitespace().all(|word| looks_numeric(word) && !word.ends_with(',') && !word.starts_with(','))
    });
    [b';', b'\t', b'|'].into_iter().find(everywhere).unwrap_or(if spaced_decimals { b' ' } else { b',' })
}

fn looks_numeric(field: &str) -> bool {
    parse_number(&field.replace(',', ".")).is_some() || parse_number(&field.replace(',', "")).is_some()
}

fn could_be_thousands(field: &str) -> bool {
    let (whole, part) = field.trim_start_matches(['-', '+']).split_once(',').unwrap_or_default();
    (1..=3).contains(&whole.len()) && !whole.starts_with('0') && part.len() == 3
}

fn is_units_row(fields: &[String]) -> bool {
    fields.iter().all(|field| field.is_empty() || field.starts_with(['[', '(']))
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
