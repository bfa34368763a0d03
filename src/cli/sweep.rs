//! `--sweep`: every combination of some keys' values.

use super::arguments::{Overrides, key_and_value};
use crate::error::{Result, refuse};
use crate::problem::split_outside_brackets;
use crate::text::parse_number;
use serde_json::Value;

const MOST_COMBINATIONS: usize = 10_000;

/// One value of each swept key.
pub type Combination<'a> = Vec<(&'a str, &'a str)>;

/// Refuses a key that something else on the command line sets too, since one of the two would be ignored.
pub fn combinations<'a>(sweeps: &'a [String], overrides: &'a Overrides) -> Result<Vec<Combination<'a>>> {
    let mut setters = overrides.keys()?;
    let mut combinations = vec![Combination::new()];
    for sweep in sweeps {
        let (key, values) = key_and_value("--sweep", sweep)?;
        if let Some((flag, other)) = setters.iter().find(|(_, other)| steps(other).starts_with(&steps(key))) {
            refuse!("--sweep {key}: {flag} sets {other} too, and would have no effect; leave one of the two out");
        }
        setters.push(("another --sweep", key));
        let values = split_outside_brackets(values, ',');
        if combinations.len() * values.len() > MOST_COMBINATIONS {
            refuse!("--sweep: the combinations are past the limit of {MOST_COMBINATIONS}; sweep fewer values");
        }
        for earlier in std::mem::take(&mut combinations) {
            combinations.extend(values.iter().map(|value| [&earlier[..], &[(key, value.trim())]].concat()));
        }
    }
    Ok(combinations)
}

/// A combination as the report shows it, with numbers as JSON numbers.
pub fn reported(combination: &Combination) -> Vec<(String, Value)> {
    let typed = |value: &str| parse_number(value).map_or(Value::from(value), Value::from);
    combination.iter().map(|&(key, value)| (key.to_owned(), typed(value))).collect()
}

/// Splits a dotted key into its parts, so that different spellings of it compare equal.
fn steps(key: &str) -> Vec<&str> {
    let steps: Vec<&str> =
        split_outside_brackets(key, '.').into_iter().map(|step| step.trim().trim_matches(['"', '\''])).collect();
    if steps == ["harmonic", "frequency"] { vec!["harmonic", "omega"] } else { steps }
}
