//! Runs every row of the table in `docs/validation.md`, so that the page cannot go stale.

mod common;

use common::{Folder, number};
use std::collections::BTreeMap;
use std::path::Path;

const PAGE: &str = include_str!("../docs/validation.md");

struct Row {
    quantity: String,
    published: f64,
    /// wgfem's value, as the page prints it.
    printed: &'static str,
    margin: f64,
    /// Where the value is in the report, as a JSON pointer.
    pointer: String,
}

fn parse(text: &str) -> f64 {
    text.parse().unwrap_or_else(|_| panic!("`{text}` in the table is not a number"))
}

/// The worth of one unit in the last digit of a printed number.
fn last_digit(printed: &str) -> f64 {
    let decimals = printed.split_once('.').map_or(0, |(_, decimals)| decimals.len());
    0.1f64.powi(decimals as i32)
}

/// The rows under the problem that gives them, with its flags. An empty cell repeats the one above.
fn rows_by_problem() -> BTreeMap<&'static str, Vec<Row>> {
    let mut problems = BTreeMap::<_, Vec<_>>::new();
    let mut benchmark = "";
    let mut problem = "";
    let first_table = PAGE.lines().skip_while(|line| !line.starts_with('|')).take_while(|line| line.starts_with('|'));
    for line in first_table.skip(2) {
        let cells: Vec<&str> = line.split('|').map(|cell| cell.trim().trim_matches('`')).collect();
        let ["", name, quantity, published, printed, margin, arguments, field, ""] = cells[..] else {
            panic!("a row needs seven cells: {line}");
        };
        if !name.is_empty() {
            benchmark = name;
        }
        if !arguments.is_empty() {
            problem = arguments;
        }
        let published = parse(published);
        let margin = match margin.strip_suffix('%') {
            Some(percent) => parse(percent) / 100.0 * published.abs(),
            None => parse(margin),
        };
        let quantity = format!("{benchmark}, {quantity}");
        let pointer = format!("/{}", field.replace('.', "/"));
        problems.entry(problem).or_default().push(Row { quantity, published, printed, margin, pointer });
    }
    problems
}

#[test]
fn every_benchmark_gives_the_printed_value_within_its_margin_of_the_published_one() {
    let problems = rows_by_problem();
    assert!(!problems.is_empty());
    let mut faults = Vec::new();
    for (problem, rows) in problems {
        // A copy, so that nothing is written into the project.
        let folder = Folder::new();
        let file = Path::new(problem.split(' ').next().unwrap());
        let name = file.file_stem().unwrap().to_str().unwrap();
        if file.starts_with("examples") {
            folder.json(&format!("init {name}"));
        } else {
            for entry in std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(file.parent().unwrap())).unwrap()
            {
                let entry = entry.unwrap();
                std::fs::copy(entry.path(), folder.path().join(entry.file_name())).unwrap();
            }
        }
        let report = folder.json(&format!("solve {} --no-check", problem.rsplit('/').next().unwrap()));
        for Row { quantity, published, printed, margin, pointer } in rows {
            let value = number(&report, &pointer);
            if (value - published).abs() > margin {
                faults.push(format!("{quantity}: {value} is not within {margin} of the published {published}"));
            }
            if (value - parse(printed)).abs() > last_digit(printed) {
                faults.push(format!("{quantity}: the page says {printed}, but wgfem gives {value}"));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
