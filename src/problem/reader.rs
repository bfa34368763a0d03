//! Reads single values, with the file's parameters and tables in scope.

use super::document::{Node, Value};
use crate::error::Result;
use crate::formula::Coefficient;
use crate::formula::{Interpolation, Outside, Scope, Spline, is_reserved, names_in};
use crate::limits::MAX_NESTING;
use crate::physics::NamedTable;
use crate::text::csv::Sheet;
use crate::text::{excerpt, suggest};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub struct Reader<'a> {
    pub root: &'a Node,
    folder: &'a Path,
    /// It takes the place of the file or grid of `[mesh]`.
    pub given_mesh: Option<&'a crate::mesh::arrays::Arrays>,
    /// Parameters and tables.
    pub constants: Scope,
    /// The files read, which no output may replace.
    pub inputs: Vec<PathBuf>,
    /// What was read in one way, and might have been meant in another.
    pub notes: Vec<String>,
    /// The tables that do not say what holds beyond their ends.
    pub open_ended_tables: Vec<NamedTable>,
}

impl Node {
    pub fn text(&self) -> Result<&str> {
        if let Value::Text(text) = &self.value {
            Ok(text)
        } else {
            Err(self.fault("this should be text in double quotes"))
        }
    }

    /// A name, or a Gmsh number.
    pub fn name(&self) -> Result<String> {
        if let Value::Number(number) = self.value { Ok(number.to_string()) } else { self.text().map(str::to_owned) }
    }

    pub fn flag(&self) -> Result<bool> {
        if let Value::Bool(flag) = self.value { Ok(flag) } else { Err(self.fault("this should be true or false")) }
    }

    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let text = self.text()?;
        let found = choices.iter().find(|choice| choice.0 == text).map(|choice| choice.1);
        found.ok_or_else(|| {
            self.fault(format_args!(
                "unknown value `{}`; {}",
                excerpt(text),
                suggest(text, choices.iter().map(|choice| choice.0))
            ))
        })
    }

    pub fn formula(&self, scope: &Scope) -> Result<Coefficient> {
        let expr = match &self.value {
            Value::Number(number) => (*number).into(),
            Value::Text(text) => scope.parse(text).map_err(|error| error.at(&self.origin))?,
            _ => return Err(self.fault("this should be a number, or a formula in double quotes")),
        };
        match expr.constant().filter(|value| !value.is_finite()) {
            Some(value) => Err(self.fault(format_args!(
                "it is {value}, not a finite number; look for a division by zero, or a root or logarithm out of range"
            ))),
            None => Ok(Coefficient { expr, origin: self.origin.as_str().into() }),
        }
    }
}

/// Reads a key that may be absent.
pub fn optional<T>(node: Option<&Node>, read: impl FnOnce(&Node) -> Result<T>) -> Result<Option<T>> {
    node.map(read).transpose()
}

impl<'a> Reader<'a> {
    pub fn new(root: &'a Node, folder: &'a Path) -> Result<Self> {
        let mut reader = Self {
            root,
            folder,
            given_mesh: None,
            constants: Scope::default(),
            inputs: Vec::new(),
            notes: Vec::new(),
            open_ended_tables: Vec::new(),
        };
        for section in ["parameters", "table"] {
            for (name, node) in root.get(section).map_or(&[][..], Node::entries) {
                if is_reserved(name) {
                    return Err(node.fault(
                        "a formula could not use this name; use letters, digits and _, and no function's name",
                    ));
                }
                let used = || root.any_text(&|text| names_in(text).any(|used| used == name));
                if node.is_override() && section == "parameters" && !used() {
                    let known = root
                        .get(section)
                        .map_or(&[][..], Node::entries)
                        .iter()
                        .map(|entry| &entry.0)
                        .filter(|other| *other != name);
                    return Err(node.fault(format_args!(
                        "no formula uses `{name}`, so setting it changes nothing; {}",
                        suggest(name, known)
                    )));
                }
                reader.define(name, &mut Vec::new())?;
            }
        }
        Ok(reader)
    }

    /// Defines a parameter or table after those that it uses, so that they may be written in any order.
    fn define(&mut self, name: &'a str, pending: &mut Vec<&'a str>) -> Result<()> {
        let parameter = self.root.at("parameters", name);
        let table = self.root.at("table", name);
        let Some(node) = parameter.or(table) else { return Ok(()) };
        if parameter.is_some() && table.is_some() {
            return Err(node.fault("a table has this name too; rename one of them"));
        }
        if self.constants.values.contains_key(name) || self.constants.tables.contains_key(name) {
            return Ok(());
        }
        if pending.contains(&name) || pending.len() > MAX_NESTING {
            let chain = excerpt(&pending.join(" -> "));
            return Err(node.fault(format_args!("it is defined through itself, or through more than the limit of {MAX_NESTING} others ({chain}); give one a number")));
        }
        pending.push(name);
        let formulas = if parameter.is_some() {
            vec![node]
        } else {
            node.items_of("points").iter().flat_map(Node::items).collect()
        };
        for used in formulas.iter().filter_map(|node| node.text().ok()).flat_map(names_in) {
            self.define(used, pending)?;
        }
        pending.pop();
        if parameter.is_some() {
            self.constants.values.insert(name.to_owned(), self.number(node)?.into());
        } else {
            let kinds = [("spline", Interpolation::Spline), ("linear", Interpolation::Linear)];
            let kind = optional(node.get("kind"), |node| node.choice(&kinds))?.unwrap_or_default();
            let ends = [("extend", Outside::Extend), ("hold", Outside::Hold)];
            let outside = optional(node.get("outside"), |node| node.choice(&ends))?;
            let table = Spline::of_kind(self.table_points(name, node)?, kind, outside.unwrap_or_default());
            let table = Arc::new(table.map_err(|error| error.at(&node.origin))?);
            if outside.is_none() {
                self.open_ended_tables.push(NamedTable { origin: node.origin.clone(), table: table.clone() });
            }
            self.constants.tables.insert(name.to_owned(), table);
        }
        Ok(())
    }

    fn table_points(&mut self, name: &str, table: &Node) -> Result<Vec<[f64; 2]>> {
        let pair =
            |node: &Node| self.numbers(node)?.try_into().map_err(|_| node.fault("a point should be [argument, value]"));
        let file = match (table.get("points"), table.get("file")) {
            (Some(points), None) => return points.items().iter().map(pair).collect(),
            (None, Some(file)) => file,
            _ => return Err(table.fault("a table needs either points = [[0, 1], [1, 2]] or file = \"curve.csv\"")),
        };
        let sheet = Sheet::read(&self.input(file)?).map_err(|error| error.at(&file.origin))?;
        self.notes.extend(sheet.notes.iter().cloned());
        let filled = sheet.filled_columns();
        let (arguments, values) = match (table.items_of("columns"), &filled[..]) {
            ([argument, value], _) => (sheet.named_column(argument.text()?)?, sheet.named_column(value.text()?)?),
            ([], &[first, _])
                if sheet.header.get(first).is_some_and(|heading| names_in(heading).next() == Some(name)) =>
            {
                return Err(table.fault(format_args!("the first column is the argument, yet it is headed `{name}`; say which is which, as in columns = [\"B\", \"H\"]")));
            }
            ([], &[first, second]) => (sheet.column(first)?, sheet.column(second)?),
            _ => {
                let advice = "choose two by their headings, as in columns = [\"B\", \"H\"]; if commas are decimal marks, separate the columns by semicolons";
                return Err(
                    table.fault(format_args!("a table has two columns and the file has {}; {advice}", filled.len()))
                );
            }
        };
        Ok(arguments.into_iter().zip(values).map(Into::into).collect())
    }

    /// A path as the problem file means it. One from `--set` may also be relative to where the program runs.
    pub fn path(&self, node: &Node) -> Result<PathBuf> {
        let given = Path::new(node.text()?);
        let beside = self.folder.join(node.text()?);
        Ok(if node.is_override() && !beside.exists() && given.exists() { given.to_owned() } else { beside })
    }

    pub fn input(&mut self, node: &Node) -> Result<PathBuf> {
        let path = self.path(node)?;
        self.inputs.push(path.clone());
        Ok(path)
    }

    pub fn number(&self, node: &Node) -> Result<f64> {
        Ok(node.formula(&self.constants)?.expr.constant().expect("only constants are in scope"))
    }

    pub fn positive(&self, node: &Node) -> Result<f64> {
        Some(self.number(node)?)
            .filter(|&number| number > 0.0)
            .ok_or_else(|| node.fault("it must be greater than zero"))
    }

    pub fn numbers(&self, node: &Node) -> Result<Vec<f64>> {
        node.items().iter().map(|item| self.number(item)).collect()
    }

    pub fn whole(&self, node: &Node, range: RangeInclusive<usize>) -> Result<usize> {
        let number = self.number(node)?;
        // A formula such as 0.3/0.1 misses its whole number by a rounding.
        if (number - number.round()).abs() > 1e-9 || number < -0.5 || !range.contains(&(number.round() as usize)) {
            return Err(node.fault(format_args!(
                "it is {number}, and must be a whole number from {} to the limit of {}",
                range.start(),
                range.end()
            )));
        }
        Ok(number.round() as usize)
    }

    pub fn point(&self, node: &Node, axes: &[&str]) -> Result<[f64; 3]> {
        let numbers = self.numbers(node)?;
        if numbers.len() != axes.len() {
            return Err(node.fault(format_args!(
                "a point of this mesh is [{}], and this one has {} coordinate(s)",
                axes.join(", "),
                numbers.len()
            )));
        }
        Ok(std::array::from_fn(|axis| numbers.get(axis).copied().unwrap_or(0.0)))
    }
}
