//! Keeps the names of a file's columns or arrays distinct, since a reader finds only one of two that are the same.

use rustc_hash::FxHashSet;

/// Where a name comes from. Of two equal names, the one whose source is listed first here is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum NameSource {
    /// The file format's own, such as `x` or `t`.
    Format,
    /// The name of a field or result as it stands.
    Given,
    /// Made from another name, such as `E_peak` from `E`.
    Derived,
}

/// Returns the names in their order, with `_2`, `_3` and so on appended to those that would repeat another.
pub fn distinct_names(names: impl IntoIterator<Item = (String, NameSource)>) -> Vec<String> {
    let (mut names, sources): (Vec<String>, Vec<NameSource>) = names.into_iter().unzip();
    let mut by_precedence: Vec<usize> = (0..names.len()).collect();
    by_precedence.sort_by_key(|&index| sources[index]);

    let mut taken = FxHashSet::default();
    let repeats: Vec<usize> = by_precedence.into_iter().filter(|&index| !taken.insert(names[index].clone())).collect();
    for index in repeats {
        let mut number = 2;
        while !taken.insert(format!("{}_{number}", names[index])) {
            number += 1;
        }
        names[index] = format!("{}_{number}", names[index]);
    }
    names
}

#[cfg(test)]
mod tests {
    use super::NameSource::*;
    use super::*;

    #[test]
    fn a_derived_name_gives_way_and_takes_no_other_name() {
        let names = [("x", Given), ("E_peak", Derived), ("E_peak", Given), ("E_peak_2", Derived), ("x", Format)];
        let distinct = distinct_names(names.map(|(name, source)| (name.to_owned(), source)));
        assert_eq!(distinct, ["x_2", "E_peak_3", "E_peak", "E_peak_2", "x"]);
    }
}
