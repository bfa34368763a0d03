//! The columns of a band of rows, from the items around each row, and where each item's entries stand among them.

use super::{Coupling, Item};
use crate::ragged::{Ragged, inverted, rank_by_key};
use crate::simd::{GROUP, rank_distinct, widest};
use crate::sparse::Repetition;

/// The first rows of this many show how much room all need, which spares the copies and fresh memory of doubling.
const SAMPLE_SHARE: usize = 16;
/// Places are bytes.
const LONGEST_PLACED_ROW: usize = 256;

/// Items with their unknowns, one after another. A fixed function has the number of unknowns in place of its own.
#[derive(Default)]
pub struct Members {
    pub items: Vec<Item>,
    pub unknowns: Vec<u32>,
    /// Where each item's unknowns end.
    pub ends: Vec<u32>,
}

impl Members {
    /// From those of one item on.
    #[inline(always)]
    pub fn unknowns_from(&self, item: usize) -> &[u32] {
        &self.unknowns[item.checked_sub(1).map_or(0, |before| self.ends[before] as usize)..]
    }
}

/// For each item's local matrix, row after row, the place of each entry in its row of the whole matrix. A fixed
/// function's column has place 0.
pub struct Places {
    all: Vec<u8>,
    /// Where each item's begin. Empty if all items are of one size.
    firsts: Vec<usize>,
}

impl Places {
    /// From those of one item on.
    #[inline(always)]
    pub fn from(&self, item: usize, size: usize) -> &[u8] {
        &self.all[self.firsts.get(item).copied().unwrap_or(item * size * size)..]
    }
}

/// A band's rows, with the columns of only those that are not the row before them moved on by one.
pub struct BandPortrait {
    pub repetitions: Vec<Repetition>,
    columns: Ragged,
}

impl BandPortrait {
    /// Each row's listed columns, and how far they have moved on.
    pub fn rows(&self) -> impl Iterator<Item = (&[u32], u32)> {
        self.repetitions.iter().scan((0, 0), |(listed, shift), &repetition| {
            (*listed, *shift) = if repetition == Repetition::Unlike { (*listed + 1, 0) } else { (*listed, *shift + 1) };
            Some((self.columns.row(*listed - 1), *shift))
        })
    }
}

/// Whether two items whose unknowns differ by one have the same local matrix.
pub type Congruence<'a> = &'a (dyn Fn(Item, Item) -> bool + Sync);

pub struct PortraitInput<'a> {
    pub rows: std::ops::Range<usize>,
    pub unknowns: usize,
    pub coupling: Coupling,
    /// Present on a grid, whose rows are compared with one another and need no places.
    pub congruence: Option<Congruence<'a>>,
}

impl PortraitInput<'_> {
    /// There are no places on a grid, for a scheme that leaves entries out, or beside a very long row.
    pub fn pattern(&self, members: &Members) -> (BandPortrait, Option<Places>) {
        let size = members.ends.first().copied().unwrap_or(0);
        let is_uniform = members.ends.iter().zip(1..).all(|(&end, count)| end == count * size);
        match if is_uniform { size } else { 0 } {
            3 => Builder::<3>::build(self, members),
            4 => Builder::<4>::build(self, members),
            6 => Builder::<6>::build(self, members),
            8 => Builder::<8>::build(self, members),
            10 => Builder::<10>::build(self, members),
            _ => Builder::<0>::build(self, members),
        }
    }
}

/// The members, borrowed so that they stay in registers. `SIZE` is every item's number of functions, or 0 for any.
#[derive(Clone, Copy)]
struct Builder<'a, const SIZE: usize> {
    items: &'a [Item],
    unknowns: &'a [u32],
    ends: &'a [u32],
    /// If `SIZE` is 0, the item of each of the `unknowns`.
    owners: &'a [u32],
    /// What stands for a fixed function.
    fixed: u32,
}

/// For each of some rows, the places in `unknowns` that hold it, ascending.
fn incidences(unknowns: &[u32], rows: &std::ops::Range<usize>) -> (Vec<u32>, Vec<u32>) {
    // One more row takes all that is outside.
    let first = rows.start as u32;
    let count = rows.len() as u32;
    let mut keys: Vec<u32> = unknowns.iter().map(|unknown| unknown.wrapping_sub(first).min(count)).collect();
    (rank_by_key(&mut keys, rows.len() + 1), inverted(&keys))
}

/// Lists each of the candidates once in `found`, and counts them. `marks` has a place for each column and for `fixed`.
#[inline(always)]
fn distinct(candidates: &[[u32; GROUP]], fixed: u32, marks: &mut [u32], found: &mut [u32]) -> usize {
    // Each column's last place stays in its mark.
    for (index, &group) in candidates.iter().enumerate() {
        for lane in 0..GROUP {
            marks[group[lane] as usize] = (index * GROUP + lane) as u32;
        }
    }
    marks[fixed as usize] = u32::MAX;
    let mut count = 0;
    for (index, group) in candidates.iter().enumerate() {
        let group = *group;
        let room = &mut found[count..][..GROUP];
        let mut lasts = [0; GROUP];
        let mut kept = 0;
        for lane in 0..GROUP {
            lasts[lane] = marks[group[lane] as usize];
        }
        for lane in 0..GROUP {
            room[kept % GROUP] = group[lane];
            kept += usize::from(lasts[lane] == (index * GROUP + lane) as u32);
        }
        count += kept;
    }
    count
}

impl<'a, const SIZE: usize> Builder<'a, SIZE> {
    #[inline(never)]
    fn build(input: &PortraitInput, Members { items, unknowns, ends }: &Members) -> (BandPortrait, Option<Places>) {
        let mut owners = Vec::new();
        if SIZE == 0 {
            for (item, &end) in (0..).zip(ends) {
                owners.resize(end as usize, item);
            }
        }
        widest!(
            Builder::<SIZE> { items, unknowns, ends, owners: &owners, fixed: input.unknowns as u32 }.row_by_row(input)
        )
    }

    #[inline(always)]
    fn owner(&self, incidence: u32) -> usize {
        (incidence as usize).checked_div(SIZE).unwrap_or_else(|| self.owners[incidence as usize] as usize)
    }

    /// Where an item's unknowns begin, and how many they are.
    #[inline(always)]
    fn extent(&self, item: usize) -> (usize, usize) {
        if SIZE > 0 {
            return (item * SIZE, SIZE);
        }
        let start = item.checked_sub(1).map_or(0, |before| self.ends[before] as usize);
        (start, self.ends[item] as usize - start)
    }

    #[inline(always)]
    fn unknowns_of(&self, item: usize) -> &'a [u32] {
        let (start, size) = self.extent(item);
        &self.unknowns[start..][..size]
    }

    fn blank_places(&self) -> Places {
        let mut count = self.unknowns.len() * SIZE;
        let mut first_of = |item: usize| {
            let first = count;
            count += self.extent(item).1.pow(2);
            first
        };
        let firsts = if SIZE == 0 { (0..self.items.len()).map(&mut first_of).collect() } else { Vec::new() };
        Places { all: vec![0; count], firsts }
    }

    #[inline(always)]
    fn row_by_row(
        self,
        &PortraitInput { ref rows, coupling, congruence, .. }: &PortraitInput,
    ) -> (BandPortrait, Option<Places>) {
        let mut portrait = BandPortrait { repetitions: Vec::with_capacity(rows.len()), columns: Ragged::default() };
        let is_needless = coupling == Coupling::None && congruence.is_none();
        let (starts, incidences) = incidences(if is_needless { &[] } else { self.unknowns }, rows);
        let mut places = (coupling == Coupling::All && congruence.is_none()).then(|| self.blank_places());
        // Each item's last comparison, which along a grid line serves all of its rows.
        let mut compared = vec![(u32::MAX, Repetition::Unlike); congruence.map_or(0, |_| self.items.len())];
        let mut candidates = Vec::new();
        let mut found = Vec::new();
        let mut marks = vec![0; self.fixed as usize + 1];
        let marks = &mut marks[..];
        let mut last = &[][..];
        for (row, ends) in rows.clone().zip(starts.windows(2)) {
            let around = &incidences[ends[0] as usize..ends[1] as usize];
            let before = std::mem::replace(&mut last, around);
            let repetition =
                congruence.map_or(Repetition::Unlike, |test| self.repetition(around, before, test, &mut compared));
            portrait.repetitions.push(repetition);
            if repetition != Repetition::Unlike {
                continue;
            }
            let around = if coupling == Coupling::None { &[] } else { around };
            let count: usize = around.iter().map(|&incidence| self.extent(self.owner(incidence)).1).sum();
            if candidates.len() < count + GROUP {
                candidates = vec![0; 2 * (count + GROUP)];
                found = vec![0; 2 * (count + GROUP)];
            }
            self.list_candidates(around, &mut candidates);
            if coupling == Coupling::FivePoint {
                self.leave_out_opposites(row as u32, &mut candidates[..count]);
            }
            let length =
                distinct(candidates[..count.next_multiple_of(GROUP)].as_chunks().0, self.fixed, marks, &mut found);
            let first = portrait.columns.items.len();
            if row - rows.start == rows.len() / SAMPLE_SHARE && congruence.is_none() {
                portrait.columns.items.reserve(first * SAMPLE_SHARE * 9 / 8);
            }
            portrait.columns.push(std::iter::repeat_n(0, length));
            let columns = &mut portrait.columns.items[first..];
            rank_distinct(&mut found[..length], |column, place| {
                (columns[place], marks[column as usize]) = (column, place as u32)
            });
            marks[self.fixed as usize] = 0;
            if length > LONGEST_PLACED_ROW {
                places = None;
            }
            if let Some(Places { all, firsts }) = &mut places {
                self.note_places(around, &candidates, marks, all, firsts);
            }
        }
        (portrait, places)
    }

    /// Of a row to the one before, from the items around each.
    #[inline(always)]
    fn repetition(
        self,
        around: &[u32],
        before: &[u32],
        test: Congruence,
        compared: &mut [(u32, Repetition)],
    ) -> Repetition {
        if around.len() != before.len() || around.is_empty() {
            return Repetition::Unlike;
        }
        let mut repetition = Repetition::Repeated;
        for (&now, &before) in around.iter().zip(before) {
            let item = self.owner(now);
            let before = self.owner(before);
            if compared[item].0 != before as u32 {
                compared[item] = (before as u32, self.compare(item, before, test));
            }
            repetition = repetition.min(compared[item].1);
        }
        repetition
    }

    /// An item repeats an earlier one if it is also congruent and has no fixed function.
    #[inline(always)]
    fn compare(&self, item: usize, before: usize, congruence: Congruence) -> Repetition {
        let now = self.unknowns_of(item);
        let earlier = self.unknowns_of(before);
        let fixed = self.fixed;
        let mut is_shifted = now.len() == earlier.len();
        let mut is_free = true;
        for (&now, &earlier) in now.iter().zip(earlier) {
            is_shifted &= ((now == earlier + 1) & (now != fixed)) | ((now == fixed) & (earlier == fixed));
            is_free &= now != fixed;
        }
        match is_shifted {
            true if is_free && congruence(self.items[item], self.items[before]) => Repetition::Repeated,
            true => Repetition::Shifted,
            false => Repetition::Unlike,
        }
    }

    /// The unknowns of the items around a row, and then a group of fixed ones.
    #[inline(always)]
    fn list_candidates(self, around: &[u32], mut candidates: &mut [u32]) {
        for &incidence in around {
            let unknowns = self.unknowns_of(self.owner(incidence));
            candidates.split_off_mut(..unknowns.len()).expect("there is room for all").copy_from_slice(unknowns);
        }
        candidates[..GROUP].fill(self.fixed);
    }

    /// Of rectangles' corners, those opposite the row's own.
    fn leave_out_opposites(self, row: u32, candidates: &mut [u32]) {
        for corners in candidates.as_chunks_mut::<4>().0 {
            let is_opposite = |corner: usize| corners[corner ^ 2] == row && corners[corner] != row;
            *corners = std::array::from_fn(|corner| if is_opposite(corner) { self.fixed } else { corners[corner] });
        }
    }

    /// `marks` holds each column's place in the row.
    #[inline(always)]
    fn note_places(self, around: &[u32], candidates: &[u32], marks: &[u32], all: &mut [u8], firsts: &[usize]) {
        if SIZE > 0 {
            for (&incidence, columns) in around.iter().zip(candidates.chunks_exact(SIZE)) {
                let own: [u8; SIZE] = std::array::from_fn(|index| marks[columns[index] as usize] as u8);
                all[incidence as usize * SIZE..][..SIZE].copy_from_slice(&own);
            }
            return;
        }
        let mut columns = candidates.iter();
        for &incidence in around {
            let item = self.owner(incidence);
            let (start, size) = self.extent(item);
            let own = &mut all[firsts[item] + (incidence as usize - start) * size..][..size];
            own.iter_mut().zip(&mut columns).for_each(|(place, &column)| *place = marks[column as usize] as u8);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sparse::samples::Dice;
    use std::collections::BTreeSet;

    const UNKNOWNS: usize = 400;

    /// Their unknowns repeat within an item, as tied ones do, and some are fixed.
    fn members(dice: &mut Dice, sizes: &[usize], count: usize, shared: Option<u32>) -> Members {
        let mut members = Members::default();
        for row in 0..count as u32 {
            let size = sizes[dice.below(sizes.len())];
            let near = dice.below(UNKNOWNS);
            let own = std::iter::repeat_with(|| (near + dice.below(30)).min(UNKNOWNS) as u32);
            members.unknowns.extend(shared.into_iter().chain(own).take(size));
            members.items.push(Item { row, patch: 0 });
            members.ends.push(members.unknowns.len() as u32);
        }
        members
    }

    #[test]
    fn each_row_has_its_items_columns_and_each_entry_its_place() {
        let cases: [(&[usize], _); 6] =
            [(&[3], None), (&[4], None), (&[10], None), (&[5], None), (&[2, 4, 27], None), (&[4], Some(200))];
        for (seed, (sizes, shared)) in (0..).zip(cases) {
            let members = members(&mut Dice::new(seed), sizes, 300, shared);
            let input =
                PortraitInput { rows: 100..UNKNOWNS, unknowns: UNKNOWNS, coupling: Coupling::All, congruence: None };
            let (portrait, places) = input.pattern(&members);
            assert_eq!(places.is_some(), shared.is_none(), "only a shared unknown's row is too long for places");
            let mut expected = vec![BTreeSet::new(); UNKNOWNS + 1];
            for (item, &end) in members.ends.iter().enumerate() {
                let own = members.unknowns_from(item);
                let own = &own[..own.len() - (members.unknowns.len() - end as usize)];
                let entries = own.iter().flat_map(|&row| own.iter().map(move |&column| (row as usize, column)));
                for (entry, (row, column)) in entries.enumerate().filter(|(_, pair)| pair.1 < UNKNOWNS as u32) {
                    expected[row].insert(column);
                    if input.rows.contains(&row)
                        && let Some(places) = places.as_ref()
                    {
                        let place = usize::from(places.from(item, own.len())[entry]);
                        assert_eq!(portrait.columns.row(row - input.rows.start)[place], column);
                    }
                }
            }
            assert_eq!(portrait.columns.len(), input.rows.len());
            assert!(portrait.columns.rows().zip(&expected[input.rows]).all(|(row, expected)| row.iter().eq(expected)));
        }
    }
}
