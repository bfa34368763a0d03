//! Which of the rows above a table's data names its columns.

use super::same_but_for_code_page;

/// A row above the data.
pub struct Title<'a> {
    pub line: usize,
    pub text: &'a str,
    /// The row, split at the data's separator.
    pub fields: &'a [String],
}

#[derive(Default)]
pub struct Headings {
    /// The rows that may name the columns, the likeliest first.
    rows: Vec<Vec<String>>,
    /// Whether the first of `rows` comes from a comment.
    commented: bool,
    /// The line of the heading, if it has more or fewer names than there are columns.
    pub mismatched_line: Option<usize>,
}

impl Headings {
    /// `comments` come nearest first. `data` is the first line of data, which has `width` fields.
    pub fn new<'a>(
        titles: &[Title],
        mut comments: impl Iterator<Item = &'a str>,
        data: &str,
        delimiter: u8,
        width: usize,
    ) -> Self {
        let titles: Vec<&Title> =
            titles.iter().filter(|title| !title.fields.iter().all(|field| is_aside(field))).collect();
        let mut rows: Vec<Vec<String>> = Vec::new();
        let mut fitted_last = false;
        for title in &titles {
            let names = fitted(title, data, delimiter, width);
            match &names {
                Some(units) if fitted_last && units.iter().all(|unit| is_unit(unit)) => rows.push(units.clone()),
                Some(names) => rows.insert(0, names.clone()),
                None => {}
            }
            fitted_last = names.is_some();
        }
        let comment = comments.find_map(|comment| resplit(comment, width));
        let widest = titles.iter().max_by_key(|title| title.fields.len());
        match widest {
            Some(title) if rows.is_empty() && (comment.is_none() || title.fields.len() > 1) => {
                let rows = [joined_to_units(title.fields)].into_iter().chain(comment).collect();
                Self { rows, commented: false, mismatched_line: Some(title.line) }
            }
            _ => Self {
                commented: rows.is_empty(),
                rows: rows.into_iter().chain(comment).collect(),
                mismatched_line: None,
            },
        }
    }

    /// A comment may be any prose, so it counts only where a name is asked for.
    pub fn main(&self) -> &[String] {
        if self.commented { &[] } else { self.names() }
    }

    pub fn names(&self) -> &[String] {
        self.rows.first().map_or(&[], Vec::as_slice)
    }

    /// The column of this name: as it is spelled, else without its unit, else in another case or code page.
    pub fn find(&self, name: &str) -> Option<usize> {
        let tests: [fn(&str, &str) -> bool; 3] = [
            |title, name| title == name,
            |title, name| without_unit(title) == name,
            |title, name| {
                let alike = |title: &str| title.eq_ignore_ascii_case(name) || same_but_for_code_page(title, name);
                alike(title) || alike(without_unit(title))
            },
        ];
        let in_row = |row: &Vec<String>| tests.iter().find_map(|test| row.iter().position(|title| test(title, name)));
        self.rows.iter().find_map(in_row)
    }
}

/// Splits a title row into one name for each column, if that is possible.
fn fitted(title: &Title, data: &str, delimiter: u8, width: usize) -> Option<Vec<String>> {
    let mut names = title.fields.to_vec();
    names[0] = uncommented(&names[0]).to_owned();
    if delimiter == b' ' {
        names.retain(|name| !name.is_empty());
        names = joined_to_units(&names);
    }
    let separators = |line: &str| line.bytes().filter(|&byte| byte == delimiter).count();
    let has_empty_ends = delimiter != b' ' && separators(title.text) == separators(data);
    // R quotes its row names, and gives them no heading.
    let has_row_names = names.len() + 1 == width && data.starts_with('"') && !data.trim_end().ends_with('"');
    if names.len() == width || (has_empty_ends && names.len() > 1) {
        Some(names)
    } else if has_row_names {
        Some([vec![String::new()], names].concat())
    } else if delimiter == b' ' || names.len() == 1 {
        resplit(title.text, width)
    } else {
        None
    }
}

/// Splits a line by whichever separator gives one name for each column.
fn resplit(line: &str, width: usize) -> Option<Vec<String>> {
    let line = uncommented(line);
    ["\t", ";", ",", "|", "  ", " "].into_iter().find_map(|separator| {
        let words = line.split(separator).map(|word| word.trim().trim_matches('"').to_owned());
        let names = joined_to_units(&words.filter(|word| !word.is_empty()).collect::<Vec<_>>());
        (names.len() == width).then_some(names)
    })
}

fn uncommented(text: &str) -> &str {
    text.trim().trim_start_matches(['#', '%', '!']).trim_start()
}

/// Joins each unit to the name before it, so that `k`, `[W/m` and `K]` become one name.
fn joined_to_units(words: &[String]) -> Vec<String> {
    let is_open = |name: &str| name.matches(['[', '(']).count() > name.matches([']', ')']).count();
    let mut names: Vec<String> = Vec::new();
    for word in words {
        match names.last_mut() {
            Some(name) if is_open(name) || word.starts_with(['[', '(']) => *name = format!("{name} {word}"),
            _ => names.push(word.clone()),
        }
    }
    names
}

fn without_unit(title: &str) -> &str {
    title.split(['[', '(']).next().unwrap_or(title).trim_end()
}

fn is_aside(field: &str) -> bool {
    field.is_empty() || field.starts_with(['[', '('])
}

fn is_unit(field: &str) -> bool {
    const SYMBOLS: &str = "- % s ms min h Hz m cm mm K C degC T mT A V W kW J N Pa kPa MPa kg rad deg";
    is_aside(field) || field.contains(['/', '°', '^']) || SYMBOLS.split(' ').any(|symbol| symbol == field)
}
