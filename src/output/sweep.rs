//! The solves of a sweep, as one table and one sheet of curves.

use super::bars::{Bars, with_bar};
use super::picture::{Curve, Panel};
use super::summary::{Summary, sweep_value};
use super::table::{Cell, Table};
use crate::analysis::report::{Report, as_object, numbers_in};
use serde::Serialize;
use serde_json::Value;

const MOST_PANELS: usize = 12;
/// A wider table is shown with a row for each figure, if that is narrower.
const MOST_COLUMNS: usize = 7;
/// A part of a figure that stays below this share of its other parts is rounding.
const NEGLIGIBLE: f64 = 1e-9;

/// One solve, and the swept keys' values in it.
#[derive(Serialize)]
pub struct SweptRun {
    #[serde(serialize_with = "as_object")]
    pub sweep: Vec<(String, Value)>,
    #[serde(flatten)]
    pub report: Report,
}

impl SweptRun {
    /// As in `a=1, b=2`, without one key if so asked.
    fn name(&self, without: Option<usize>) -> String {
        let kept = self.sweep.iter().enumerate().filter(|(index, _)| Some(*index) != without);
        let pairs = kept.map(|(_, (key, value))| match value.as_f64() {
            Some(number) => format!("{key}={number}"),
            None => format!("{key}={}", value.as_str().unwrap_or_default()),
        });
        pairs.collect::<Vec<String>>().join(", ")
    }
}

/// One number of the reports, from run to run.
struct Column {
    /// Its dotted path in a report.
    path: String,
    values: Vec<Option<f64>>,
    error_bars: Vec<Option<f64>>,
}

impl Column {
    fn name(&self) -> &str {
        self.path.strip_prefix("results.").unwrap_or(&self.path)
    }

    /// The figure that this is a part of, and which part: a component, a probe, a mode or a harmonic.
    fn figure_and_part(&self) -> (String, String) {
        let is_part = |step: &&str| step.parse::<usize>().is_ok() || ["mean", "sin", "cos"].contains(step);
        let (first, rest) = self.name().split_once('.').unwrap_or((self.name(), ""));
        let (part, figure): (Vec<&str>, Vec<&str>) = rest.split_terminator('.').partition(is_part);
        ([&[first], &figure[..]].concat().join("."), part.join("."))
    }

    fn size(&self) -> f64 {
        self.values.iter().flatten().fold(0.0, |most, value| value.abs().max(most))
    }
}

pub struct Sweep<'a> {
    runs: &'a [SweptRun],
    columns: Vec<Column>,
}

impl<'a> Sweep<'a> {
    /// Of one run or more.
    pub fn new(runs: &'a [SweptRun]) -> Self {
        let mut columns: Vec<Column> = Vec::new();
        for (index, run) in runs.iter().enumerate() {
            let range = [("range.min", run.report.range.min), ("range.max", run.report.range.max)];
            let bars = Bars::of(&run.report);
            let numbers = numbers_in(&run.report.figures()).into_iter();
            for (path, value) in numbers.chain(range.map(|(path, value)| (path.to_owned(), value))) {
                if path.starts_with("probes.") && path.split('.').nth(2) == Some("at") {
                    continue;
                }
                let bar = bars.get(&path);
                let place = columns.iter().position(|column| column.path == path).unwrap_or_else(|| {
                    columns.push(Column { path, values: vec![None; runs.len()], error_bars: vec![None; runs.len()] });
                    columns.len() - 1
                });
                columns[place].values[index] = Some(value);
                columns[place].error_bars[index] = bar;
            }
        }
        Self { runs, columns }
    }

    /// What a reader is shown: the results, or else the most telling figures that there are.
    fn headline(&self) -> Vec<&Column> {
        let physics = self.runs[0].report.totals.first().map_or("modes", |total| total.path[0].as_str());
        let choices: [&[&str]; 4] =
            [&["results"], &[physics, "modes"], &["floating", "terminals", "probes", "fluxes"], &["range"]];
        let is_detail = |column: &Column| {
            !column.path.starts_with("results.")
                && column.path.split('.').any(|step| ["grad", "times", "residual"].contains(&step))
        };
        let is_rounding = |column: &Column| {
            let figure = column.figure_and_part().0;
            let mut siblings = self.columns.iter().filter(|other| other.figure_and_part().0 == figure);
            let is_unasked_zero = column.size() == 0.0 && !column.path.starts_with("results.");
            is_unasked_zero || siblings.any(|other| column.size() < NEGLIGIBLE * other.size())
        };
        for sections in choices {
            let is_chosen = |column: &Column| sections.iter().any(|section| column.path.starts_with(section));
            let chosen: Vec<&Column> =
                self.columns.iter().filter(|own| is_chosen(own) && !is_detail(own) && !is_rounding(own)).collect();
            if !chosen.is_empty() {
                return chosen;
            }
        }
        Vec::new()
    }

    fn table_of(&self, columns: &[&Column]) -> Table {
        let keys = self.runs[0].sweep.iter().map(|(key, _)| key.as_str());
        let mut table = Table::new(keys.chain(columns.iter().map(|column| column.name())));
        for (index, run) in self.runs.iter().enumerate() {
            let cell = |column: &&Column| {
                column.values[index]
                    .map_or("".into(), |value| Cell::Number(value, with_bar(value, column.error_bars[index])))
            };
            let swept = run.sweep.iter().map(|(_, value)| sweep_value(value));
            table.rows.push(swept.chain(columns.iter().map(cell)).collect());
        }
        table
    }

    /// Every figure, a row a run. If the runs asked for error bars, those follow.
    pub fn whole_table(&self) -> Table {
        let mut table = self.table_of(&self.columns.iter().collect::<Vec<&Column>>());
        if !self.runs.iter().any(|run| run.report.accuracy.as_ref().is_some_and(|accuracy| accuracy.was_asked_for)) {
            return table;
        }
        for column in self.columns.iter().filter(|column| column.error_bars.iter().any(Option::is_some)) {
            table.header.push(format!("accuracy.errors.{}", column.path));
            for (row, &bar) in table.rows.iter_mut().zip(&column.error_bars) {
                row.push(Cell::small(bar));
            }
        }
        table
    }

    pub fn summary(&self) -> Summary {
        let mut table = self.table_of(&self.headline());
        if table.header.len() > MOST_COLUMNS.max(self.runs.len()) {
            let mut turned = Table::new((0..=self.runs.len()).map(|run| match run {
                0 => "figure".to_owned(),
                _ => format!("run {run}"),
            }));
            for (column, name) in table.header.iter().enumerate() {
                let cells = table.rows.iter().map(|row| row[column].clone());
                turned.rows.push([name.as_str().into()].into_iter().chain(cells).collect());
            }
            table = turned;
        }
        let notes_of = |run: &SweptRun| [&run.report.solver.notes[..], &run.report.notes].concat();
        let mut notes = notes_of(&self.runs[0]);
        notes.retain(|note| self.runs.iter().all(|run| notes_of(run).contains(note)));
        let shared = notes.len();
        for run in self.runs {
            for note in notes_of(run) {
                if !notes[..shared].contains(&note) {
                    notes.push(format!("{}: {note}", run.name(None)));
                }
            }
        }
        Summary { notes, ..Summary::new(&self.runs[0].report.title, vec![table]) }
    }

    /// The swept key with the most numbers, and its value in each run.
    fn abscissa(&self) -> Option<(usize, Vec<f64>)> {
        let numbers = |key: usize| {
            let values: Option<Vec<f64>> = self.runs.iter().map(|run| run.sweep[key].1.as_f64()).collect();
            Some((key, values?))
        };
        (0..self.runs[0].sweep.len()).rev().filter_map(numbers).max_by_key(|(_, values)| distinct(values).len())
    }

    /// A panel for each figure, since their units differ. Other swept keys give a curve for each of their values.
    pub fn panels(&self) -> Vec<Panel> {
        let (key, places) = match self.abscissa() {
            Some((key, places)) => (Some(key), places),
            None => (None, (1..=self.runs.len()).map(|run| run as f64).collect()),
        };
        let mut figures: Vec<(String, Vec<Curve>)> = Vec::new();
        for column in self.headline() {
            let (figure, part) = column.figure_and_part();
            let panel = figures.iter().position(|own| own.0 == figure).unwrap_or_else(|| {
                figures.push((figure, Vec::new()));
                figures.len() - 1
            });
            let mut order: Vec<usize> = (0..self.runs.len()).collect();
            order.sort_by(|&a, &b| places[a].total_cmp(&places[b]));
            let curves = &mut figures[panel].1;
            let name_of = |run: &SweptRun| format!("{part} {}", run.name(key)).trim().to_owned();
            for name in self.runs.iter().map(name_of) {
                if curves.iter().any(|curve| curve.name == name) {
                    continue;
                }
                let runs = order.iter().copied().filter(|&run| name_of(&self.runs[run]) == name);
                let points = runs.clone().map(|run| [places[run], column.values[run].unwrap_or(f64::NAN)]).collect();
                let error_bars = runs.map(|run| column.error_bars[run].unwrap_or(0.0)).collect();
                curves.push(Curve { name, points, error_bars });
            }
        }

        let label = key.map_or("run", |key| &self.runs[0].sweep[key].0);
        let panel = |(figure, curves): (String, Vec<Curve>)| {
            Panel::of_curves(&figure, [label, ""], [is_geometric(&distinct(&places)), false], curves)
        };
        figures.into_iter().take(MOST_PANELS).map(panel).collect()
    }
}

/// In ascending order.
fn distinct(values: &[f64]) -> Vec<f64> {
    let mut values = values.to_vec();
    values.sort_by(f64::total_cmp);
    values.dedup();
    values
}

/// Whether ascending values are spread more evenly on a logarithmic axis.
fn is_geometric(values: &[f64]) -> bool {
    let low = values[0];
    let middle = values[(values.len() - 1) / 2];
    let high = values[values.len() - 1];
    values.len() > 2 && low > 0.0 && high >= 50.0 * low && middle < 0.2 * high
}
