//! A problem file as a tree of values that each know where they were written, and `--set` on it.

use super::lenient::respell;
use crate::error::{Error, Result, refuse};
use crate::text::excerpt;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

#[derive(Clone, Debug)]
pub enum Value {
    Number(f64),
    Text(String),
    Bool(bool),
    List(Vec<Node>),
    Table(Vec<(String, Node)>),
}

#[derive(Clone, Debug)]
pub struct Node {
    pub value: Value,
    /// The file, the line and the dotted key.
    pub origin: String,
}

/// Where an override is said to come from: the program's flag, or the library's call.
pub const BY_FLAG: &str = "--set";
pub const BY_CALL: &str = "set";

/// Turns the parser's values into nodes.
struct Source<'a> {
    /// Where a byte offset is: a file and line, or `--set`.
    place: &'a dyn Fn(usize) -> String,
}

impl Source<'_> {
    fn table(&self, table: &DeTable, path: &str) -> Value {
        let entry = |(key, value): (&Spanned<std::borrow::Cow<str>>, &Spanned<DeValue>)| {
            let path =
                if path.is_empty() { excerpt(key.get_ref()) } else { format!("{path}.{}", excerpt(key.get_ref())) };
            (key.get_ref().to_string(), self.node(value.get_ref(), key.span().start, &path))
        };
        Value::Table(table.iter().map(entry).collect())
    }

    fn node(&self, value: &DeValue, offset: usize, path: &str) -> Node {
        let value = match value {
            DeValue::String(text) => Value::Text(text.to_string()),
            DeValue::Integer(integer) if integer.radix() == 10 => {
                Value::Number(integer.as_str().parse().unwrap_or(f64::NAN))
            }
            DeValue::Integer(integer) => Value::Number(
                i64::from_str_radix(integer.as_str(), integer.radix()).map_or(f64::NAN, |whole| whole as f64),
            ),
            DeValue::Float(float) => Value::Number(float.as_str().parse().unwrap_or(f64::NAN)),
            DeValue::Boolean(flag) => Value::Bool(*flag),
            DeValue::Datetime(date) => Value::Text(date.to_string()),
            DeValue::Array(items) => Value::List(
                items
                    .iter()
                    .enumerate()
                    .map(|(index, item)| self.node(item.get_ref(), item.span().start, &format!("{path}.{index}")))
                    .collect(),
            ),
            DeValue::Table(table) => self.table(table, path),
        };
        Node { value, origin: format!("{}: {path}", (self.place)(offset)) }
    }
}

fn syntax_error(error: &toml::de::Error, text: &str, name: &str) -> Error {
    let before = &text[..text.floor_char_boundary(error.span().map_or(0, |span| span.start))];
    let line = text[before.rfind('\n').map_or(0, |end| end + 1)..].lines().next().unwrap_or_default();
    let value = line.split_once('=').map_or("", |(_, value)| value.trim());
    let has_decimal_comma = value.as_bytes().windows(3).any(|three| matches!(three, [b'0'..=b'9', b',', b'0'..=b'9']));
    let hint = match value {
        _ if text.starts_with("$MeshFormat") || text.starts_with("%%MatrixMarket") => {
            "this is a mesh or a matrix, and a problem file is needed here"
        }
        _ if error.message().contains("duplicate") => {
            "write it once; a section that repeats has double brackets, as in [[boundary]]"
        }
        _ if value.starts_with('"') && value.contains('\\') => "in a path, write / for \\",
        _ if has_decimal_comma && !value.starts_with(['[', '"']) => "write a decimal point, not a comma",
        _ if !value.is_empty() && !value.starts_with(['[', '{', '"', '\'']) => {
            "put formulas and names in double quotes"
        }
        _ => "a problem file is TOML: `key = value` lines under [section] headings",
    };
    Error::input(format!(
        "{name}:{}: {} in `{}`; {hint}",
        1 + before.matches('\n').count(),
        error.message().trim(),
        excerpt(line.trim())
    ))
}

/// Splits at each `separator` that is outside quotes and brackets.
pub fn split_outside_brackets(text: &str, separator: char) -> Vec<&str> {
    let mut depth = 0;
    let mut quote = None;
    let separates = |c: char| {
        match (quote, c) {
            (Some(open), _) => quote = (c != open).then_some(open),
            (None, '"' | '\'') => quote = Some(c),
            (None, '(' | '[' | '{') => depth += 1,
            (None, ')' | ']' | '}') => depth -= 1,
            (None, _) => return depth == 0 && c == separator,
        }
        false
    };
    text.split(separates).collect()
}

impl Node {
    pub fn parse(text: &str, name: &str) -> Result<Self> {
        let respelled = DeTable::parse(text).is_err().then(|| respell(text));
        let text = respelled.as_deref().unwrap_or(text);
        let table = DeTable::parse(text).map_err(|error| syntax_error(&error, text, name))?;
        let line_ends: Vec<usize> = text.match_indices('\n').map(|found| found.0).collect();
        let place = |offset: usize| format!("{name}:{}", 1 + line_ends.partition_point(|&end| end < offset));
        Ok(Self { value: Source { place: &place }.table(table.get_ref(), ""), origin: name.to_owned() })
    }

    /// Of a text that no person has seen, whose lines would mean nothing in a message.
    pub fn parse_generated(text: &str, name: &str) -> Result<Self> {
        let table = DeTable::parse(text).map_err(|error| syntax_error(&error, text, name))?;
        Ok(Self { value: Source { place: &|_| name.to_owned() }.table(table.get_ref(), ""), origin: name.to_owned() })
    }

    pub fn is_override(&self) -> bool {
        self.origin.split_once(": ").is_some_and(|(place, _)| [BY_FLAG, BY_CALL].contains(&place))
    }

    pub fn empty(origin: String) -> Self {
        Self { value: Value::Table(Vec::new()), origin }
    }

    /// Sets a dotted key, in which a number picks an entry of a list. A value that is not TOML is a string.
    pub fn set(&mut self, key: &str, value: &str, setter: &str) -> Result<()> {
        let key = key.trim();
        let value = value.trim();
        let origin = format!("{setter}: {}", excerpt(key));
        let steps: Vec<&str> =
            split_outside_brackets(key, '.').into_iter().map(|step| step.trim().trim_matches(['"', '\''])).collect();
        if steps.len() > 8 || steps.contains(&"") {
            refuse!("{origin}: this is not a key; write one like solver.tolerance");
        }
        // These two are one setting in two units.
        if let (["harmonic", "omega" | "frequency"], Some(Value::Table(entries))) =
            (&steps[..], self.get_mut("harmonic").map(|node| &mut node.value))
        {
            entries.retain(|entry| !matches!(entry.0.as_str(), "omega" | "frequency"));
        }
        let mut node = self;
        for step in steps {
            node = match &mut node.value {
                Value::Table(entries) => {
                    let index = entries.iter().position(|entry| entry.0 == step).unwrap_or_else(|| {
                        entries.push((step.to_owned(), Self::empty(origin.clone())));
                        entries.len() - 1
                    });
                    &mut entries[index].1
                }
                Value::List(items) => {
                    let count = items.len();
                    let item = step.parse().ok().and_then(|index: usize| items.get_mut(index));
                    item.ok_or_else(|| Error::input(format!("{origin}: a list of {count} stands before `{step}`; pick an entry by its number from 0, as in boundary.0.dirichlet")))?
                }
                _ => refuse!("{origin}: a single value stands before `{step}`; set that value whole"),
            };
        }
        *node = match DeValue::parse(value) {
            Ok(parsed) => Source { place: &|_| setter.to_owned() }.node(parsed.get_ref(), 0, &excerpt(key)),
            Err(_) => Self { value: Value::Text(value.to_owned()), origin },
        };
        Ok(())
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        self.entries().iter().find(|entry| entry.0 == key).map(|entry| &entry.1)
    }

    fn get_mut(&mut self, key: &str) -> Option<&mut Node> {
        let Value::Table(entries) = &mut self.value else { return None };
        entries.iter_mut().find(|entry| entry.0 == key).map(|entry| &mut entry.1)
    }

    /// A key of a section.
    pub fn at(&self, section: &str, key: &str) -> Option<&Node> {
        self.get(section)?.get(key)
    }

    /// A table's entries; none for anything else.
    pub fn entries(&self) -> &[(String, Node)] {
        if let Value::Table(entries) = &self.value { entries } else { &[] }
    }

    /// A list's items; anything else is a list of one.
    pub fn items(&self) -> &[Node] {
        if let Value::List(items) = &self.value { items } else { std::slice::from_ref(self) }
    }

    /// The items of a key that may be absent.
    pub fn items_of(&self, key: &str) -> &[Node] {
        self.get(key).map_or(&[], Self::items)
    }

    pub fn is_table(&self) -> bool {
        matches!(self.value, Value::Table(_))
    }

    pub fn is_list(&self) -> bool {
        matches!(self.value, Value::List(_))
    }

    pub fn fault(&self, message: impl std::fmt::Display) -> Error {
        Error::input(format!("{}: {message}", self.origin))
    }

    pub fn require(&self, key: &str, example: &str) -> Result<&Node> {
        self.get(key).ok_or_else(|| self.fault(format_args!("`{key}` is missing; add it, as in {key} = {example}")))
    }

    /// Whether any text in the tree satisfies `test`.
    pub fn any_text(&self, test: &dyn Fn(&str) -> bool) -> bool {
        match &self.value {
            Value::Text(text) => test(text),
            Value::List(items) => items.iter().any(|item| item.any_text(test)),
            _ => self.entries().iter().any(|entry| entry.1.any_text(test)),
        }
    }
}
