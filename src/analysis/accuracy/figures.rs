//! The figures of a report, as one list of numbers that can be compared from solve to solve.

use crate::analysis::report::{Report, numbers_in};
use crate::error::{Result, refuse};
use crate::text::{excerpt, suggest};
use serde_json::{Map, Value, json};
use std::ops::Range;

/// What a figure is, which decides what its error is measured against.
#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    /// The result with this number, of the answer or of one of its modes.
    Result(usize),
    /// These of the physics' totals, which are one number or the components of a vector.
    Total(Range<usize>),
    Eigenvalue,
    Frequency,
    Flux,
    Terminal,
    Integral,
    /// The solution, at the probe with this number or on a floating conductor.
    Value(Option<usize>),
    Gradient(usize),
    Phase,
    /// The field of this name, at the probe with this number.
    Field(String, usize),
}

/// A number, a phasor or a vector in a report.
pub struct Entry {
    pub path: Vec<String>,
    pub kind: Kind,
    /// The places of its numbers in the list.
    pub numbers: Range<usize>,
    /// A wide error bar on it earns a note.
    pub is_prominent: bool,
}

impl Entry {
    pub fn name(&self) -> String {
        self.path.join(".")
    }
}

pub struct Figures {
    /// The report as JSON.
    tree: Value,
    pub entries: Vec<Entry>,
    /// Each number's dotted path, and its value.
    paths: Vec<String>,
    pub values: Vec<f64>,
}

fn child<'a>(node: &'a Value, step: &str) -> &'a Value {
    match (node, step.parse::<usize>()) {
        (Value::Array(_), Ok(index)) => &node[index],
        _ => &node[step],
    }
}

fn node_at<'a>(tree: &'a Value, path: &[String]) -> &'a Value {
    path.iter().fold(tree, |node, step| child(node, step))
}

/// A copy of `node` whose numbers are the next of `numbers`.
fn with_numbers(node: &Value, numbers: &mut impl Iterator<Item = f64>) -> Value {
    match node {
        Value::Object(entries) => entries.iter().map(|(key, own)| (key.clone(), with_numbers(own, numbers))).collect(),
        Value::Array(items) => items.iter().map(|own| with_numbers(own, numbers)).collect(),
        Value::Number(_) => json!(numbers.next()),
        other => other.clone(),
    }
}

/// The place at `path` in `tree`, which gets lists where the `model` has them.
fn place_at<'a>(tree: &'a mut Value, model: &Value, path: &[String]) -> &'a mut Value {
    let Some((step, rest)) = path.split_first() else { return tree };
    let place = match (model, step.parse::<usize>()) {
        (Value::Array(items), Ok(index)) => {
            if tree.is_null() {
                *tree = Value::Array(vec![Value::Null; items.len()]);
            }
            &mut tree[index]
        }
        _ => &mut tree[step.as_str()],
    };
    place_at(place, child(model, step), rest)
}

impl Figures {
    pub fn of(report: &Report) -> Self {
        let mut figures = Self { tree: json!(report), entries: Vec::new(), paths: Vec::new(), values: Vec::new() };
        for (number, (name, _)) in report.results.iter().enumerate() {
            // With modes, these only repeat those of the first.
            figures.add(&["results", name], Kind::Result(number), report.modes.is_empty());
        }
        let mut first = 0;
        for components in report.totals.chunk_by(|a, b| a.path == b.path) {
            let path: Vec<&str> = components[0].path.iter().map(String::as_str).collect();
            figures.add(&path, Kind::Total(first..first + components.len()), true);
            first += components.len();
        }
        figures.add_modes(report);
        for (name, _) in &report.floating {
            figures.add(&["floating", name], Kind::Value(None), false);
        }
        let terminals = report.terminals.as_ref().map_or(0, |terminals| terminals.names.len());
        for row in 0..terminals {
            for column in 0..terminals {
                figures.add(&["terminals", "matrix", &row.to_string(), &column.to_string()], Kind::Terminal, false);
            }
        }
        for (name, _) in &report.fluxes {
            figures.add(&["fluxes", name], Kind::Flux, false);
        }
        figures.add_probes(report);
        figures.add(&["integral"], Kind::Integral, false);
        figures
    }

    fn add_modes(&mut self, report: &Report) {
        for (index, mode) in report.modes.iter().enumerate() {
            let index = index.to_string();
            self.add(&["modes", &index, "eigenvalue"], Kind::Eigenvalue, true);
            self.add(&["modes", &index, "frequency"], Kind::Frequency, false);
            for (number, (name, _)) in mode.results.iter().enumerate() {
                self.add(&["modes", &index, "results", name], Kind::Result(number), true);
            }
        }
    }

    fn add_probes(&mut self, report: &Report) {
        let main_field = report.words.main_field;
        let has_values = report.modes.is_empty();
        for (number, probe) in report.probes.iter().enumerate() {
            let index = number.to_string();
            self.add(&["probes", &index, "u"], Kind::Value(Some(number)), has_values && main_field.is_none());
            self.add(&["probes", &index, "grad"], Kind::Gradient(number), false);
            self.add(&["probes", &index, "amplitude"], Kind::Value(Some(number)), false);
            self.add(&["probes", &index, "phase"], Kind::Phase, false);
            for time in 0..probe.oscillation.as_ref().map_or(0, |oscillation| oscillation.times.len()) {
                let time = time.to_string();
                self.add(&["probes", &index, "times", &time, "u"], Kind::Value(Some(number)), false);
                self.add(&["probes", &index, "times", &time, "grad"], Kind::Gradient(number), false);
            }
            for (name, ..) in &probe.physical {
                let is_main = has_values && main_field == Some(name.as_str());
                self.add(&["probes", &index, name], Kind::Field(name.clone(), number), is_main);
            }
            for (name, _) in &probe.fields {
                self.add(&["probes", &index, "fields", name], Kind::Field(name.clone(), number), false);
            }
        }
    }

    /// Adds what the report has at this path, if it has anything.
    fn add(&mut self, path: &[&str], kind: Kind, is_prominent: bool) {
        let path: Vec<String> = path.iter().map(|&step| step.to_owned()).collect();
        let first = self.values.len();
        for (part, value) in numbers_in(node_at(&self.tree, &path)) {
            self.paths.push(if part.is_empty() { path.join(".") } else { format!("{}.{part}", path.join(".")) });
            self.values.push(value);
        }
        if self.values.len() > first {
            self.entries.push(Entry { path, kind, numbers: first..self.values.len(), is_prominent });
        }
    }

    /// The same numbers in the report of another solve of the same problem.
    pub fn values_in(&self, report: &Report) -> Result<Vec<f64>> {
        let tree = json!(report);
        let mut values = Vec::new();
        for entry in &self.entries {
            let found = numbers_in(node_at(&tree, &entry.path));
            if found.len() != entry.numbers.len() {
                refuse!("`{}` has no finite value in a finer solve", entry.name());
            }
            for ((_, value), &own) in found.into_iter().zip(&self.values[entry.numbers.clone()]) {
                values.push(match entry.kind {
                    Kind::Phase => value - std::f64::consts::TAU * ((value - own) / std::f64::consts::TAU).round(),
                    Kind::Eigenvalue => value,
                    // The sign of a mode's shape is arbitrary.
                    _ if !report.modes.is_empty() => value.copysign(own),
                    _ => value,
                });
            }
        }
        Ok(values)
    }

    /// A tree with the shape of the report, and these numbers in place of its figures.
    pub fn tree_of(&self, numbers: &[f64]) -> Map<String, Value> {
        let mut tree = Value::Null;
        for entry in &self.entries {
            let leaf =
                with_numbers(node_at(&self.tree, &entry.path), &mut numbers[entry.numbers.clone()].iter().copied());
            *place_at(&mut tree, &self.tree, &entry.path) = leaf;
        }
        if let Value::Object(entries) = tree { entries } else { Map::new() }
    }

    /// For each number, whether a tolerance applies to it.
    pub fn chosen(&self, paths: &[(String, String)]) -> Result<Vec<bool>> {
        if paths.is_empty() {
            return Ok(self.usually_chosen());
        }
        let mut chosen = vec![false; self.values.len()];
        for (path, origin) in paths {
            let is_under =
                |own: &String| own.strip_prefix(path).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'));
            if !self.paths.iter().any(is_under) {
                let choices = suggest(path, self.entries.iter().map(Entry::name));
                refuse!("{origin}: the report has no figure `{}`; {choices}", excerpt(path));
            }
            for (is_chosen, own) in chosen.iter_mut().zip(&self.paths) {
                *is_chosen |= is_under(own);
            }
        }
        Ok(chosen)
    }

    /// The eigenvalues, and the results. Without either, what else a user is likely to read.
    fn usually_chosen(&self) -> Vec<bool> {
        let is_asked_for = |entry: &Entry| entry.path[0] == "results" || entry.kind == Kind::Eigenvalue;
        let is_read =
            |entry: &Entry| entry.is_prominent || matches!(entry.kind, Kind::Flux | Kind::Terminal | Kind::Value(None));
        let tests: [&dyn Fn(&Entry) -> bool; 3] = [&is_asked_for, &is_read, &|_| true];
        let test = tests.into_iter().find(|test| self.entries.iter().any(test)).unwrap_or(&is_read);
        self.entries
            .iter()
            .flat_map(|entry| entry.numbers.clone().map(|_| test(entry)).collect::<Vec<bool>>())
            .collect()
    }
}
