//! The columns of a band of rows, from the items around each row, and where each item's entries stand among them.
//!
//! The loops load several indices before they store through any. Virtual machines often forbid a load to pass a store
//! whose address is unknown, and one index at a time then takes more than twice as long.

use super::{Coupling, Item};
use crate::ragged::Ragged;
use crate::simd::{count_below, widest};
use crate::sparse::Likeness;

/// Indices that are loaded together.
const GROUP: usize = 8;
/// Up to this length, a row is sorted by counting the columns below each, which has no branch to mispredict.
const COUNTED_ROW: usize = 96;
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

/// For each item's local matrix, row after row, the place of each entry in its row of the whole matrix. A fixed
/// function's column has place 0.
#[derive(Default)]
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
pub struct Sketch {
    pub likenesses: Vec<Likeness>,
    columns: Ragged,
}

impl Sketch {
    /// Each row's listed columns, and how far they have moved on.
    pub fn rows(&self) -> impl Iterator<Item = (&[u32], u32)> {
        self.likenesses.iter().scan((0, 0), |(listed, shift), &likeness| {
            (*listed, *shift) = if likeness == Likeness::Unlike { (*listed + 1, 0) } else { (*listed, *shift + 1) };
            Some((self.columns.row(*listed - 1), *shift))
        })
    }
}

/// Whether two items whose unknowns differ by one have the same local matrix.
pub type Congruence<'a> = &'a (dyn Fn(Item, Item) -> bool + Sync);

pub struct Plan<'a> {
    pub rows: std::ops::Range<usize>,
    pub unknowns: usize,
    pub coupling: Coupling,
    /// Present on a grid, whose rows are compared with one another and need no places.
    pub congruence: Option<Congruence<'a>>,
}

impl Plan<'_> {
    /// There are no places on a grid, for a scheme that leaves entries out, or beside a very long row.
    pub fn pattern(&self, members: &Members) -> (Sketch, Option<Places>) {
        let size = members.ends.first().copied().unwrap_or(0);
        let is_uniform = members.ends.iter().zip(1..).all(|(&end, count)| end == count * size);
        match if is_uniform { size } else { 0 } {
            3 => Builder::<3>::new(self, members).build(),
            4 => Builder::<4>::new(self, members).build(),
            6 => Builder::<6>::new(self, members).build(),
            8 => Builder::<8>::new(self, members).build(),
            10 => Builder::<10>::new(self, members).build(),
            _ => Builder::<0>::new(self, members).build(),
        }
    }
}

/// `SIZE` is every item's number of functions, or 0 for any.
struct Builder<'a, const SIZE: usize> {
    plan: &'a Plan<'a>,
    members: &'a Members,
    /// If `SIZE` is 0, the item of each of the members' unknowns.
    owners: Vec<u32>,
    /// The columns of the items around the present row, with their repeats.
    candidates: Vec<u32>,
    found: Vec<u32>,
    /// For each column of the present row, its last place among the candidates, and then its place in the row.
    marks: Vec<u32>,
    /// Each item's last comparison, which along a grid line serves all of its rows.
    compared: Vec<(u32, Likeness)>,
}

/// For each of some rows, the places in `unknowns` that hold it, ascending.
fn incidences(unknowns: &[u32], rows: &std::ops::Range<usize>) -> (Vec<u32>, Vec<u32>) {
    // One more row takes all that is outside.
    let row_of = |unknown: u32| (unknown as usize).wrapping_sub(rows.start).min(rows.len());
    let (groups, rest) = unknowns.as_chunks::<GROUP>();
    let mut starts = vec![0u32; rows.len() + 3];
    for group in groups {
        group.map(row_of).into_iter().for_each(|row| starts[row + 2] += 1);
    }
    rest.iter().for_each(|&unknown| starts[row_of(unknown) + 2] += 1);
    (2..starts.len()).for_each(|row| starts[row] += starts[row - 1]);
    let mut places = vec![0; unknowns.len()];
    let mut next = |row: usize| {
        starts[row + 1] += 1;
        starts[row + 1] as usize - 1
    };
    for (group, first) in groups.iter().zip((0..).step_by(GROUP)) {
        group.map(row_of).map(&mut next).into_iter().zip(first..).for_each(|(at, place)| places[at] = place);
    }
    for (&unknown, place) in rest.iter().zip((GROUP * groups.len()) as u32..) {
        places[next(row_of(unknown))] = place;
    }
    starts.truncate(rows.len() + 1);
    (starts, places)
}

impl<'a, const SIZE: usize> Builder<'a, SIZE> {
    fn new(plan: &'a Plan, members: &'a Members) -> Self {
        let mut owners = Vec::new();
        for (item, &end) in (0..).zip(&members.ends).filter(|_| SIZE == 0) {
            owners.resize(end as usize, item);
        }
        let compared = vec![(u32::MAX, Likeness::Unlike); plan.congruence.map_or(0, |_| members.items.len())];
        let marks = vec![0; plan.unknowns + 1];
        Self { plan, members, owners, candidates: Vec::new(), found: Vec::new(), marks, compared }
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
        let start = item.checked_sub(1).map_or(0, |before| self.members.ends[before] as usize);
        (start, self.members.ends[item] as usize - start)
    }

    #[inline(always)]
    fn unknowns_of(&self, item: usize) -> &'a [u32] {
        let (start, size) = self.extent(item);
        &self.members.unknowns[start..][..size]
    }

    fn blank_places(&self) -> Places {
        let mut count = self.members.unknowns.len() * SIZE;
        let mut first_of = |item: usize| {
            let first = count;
            count += self.extent(item).1.pow(2);
            first
        };
        let firsts = if SIZE == 0 { (0..self.members.items.len()).map(&mut first_of).collect() } else { Vec::new() };
        Places { all: vec![0; count], firsts }
    }

    #[inline(never)]
    fn build(self) -> (Sketch, Option<Places>) {
        widest!(self.row_by_row())
    }

    #[inline(always)]
    fn row_by_row(mut self) -> (Sketch, Option<Places>) {
        let Plan { rows, coupling, congruence, .. } = self.plan;
        let (starts, incidences) = incidences(&self.members.unknowns, rows);
        let mut places = (*coupling == Coupling::All && congruence.is_none()).then(|| self.blank_places());
        let mut sketch = Sketch { likenesses: Vec::with_capacity(rows.len()), columns: Ragged::default() };
        let mut last = &[][..];
        for (row, ends) in rows.clone().zip(starts.windows(2)) {
            let around = &incidences[ends[0] as usize..ends[1] as usize];
            let likeness = self.likeness(around, std::mem::replace(&mut last, around));
            sketch.likenesses.push(likeness);
            if likeness != Likeness::Unlike {
                continue;
            }
            let count = if *coupling == Coupling::None { 0 } else { self.list_candidates(row, around) };
            let length = self.append_columns(count, &mut sketch.columns.items);
            sketch.columns.end_row();
            if length > LONGEST_PLACED_ROW {
                places = None;
            }
            if let Some(places) = &mut places {
                self.note_places(around, places);
            }
        }
        (sketch, places)
    }

    /// Of a row to the one before, from the items around each.
    #[inline(always)]
    fn likeness(&mut self, around: &[u32], before: &[u32]) -> Likeness {
        let is_comparable = around.len() == before.len() && !around.is_empty();
        let Some(congruence) = self.plan.congruence.filter(|_| is_comparable) else { return Likeness::Unlike };
        let mut likeness = Likeness::Repeated;
        for (&now, &before) in around.iter().zip(before) {
            let (item, before) = (self.owner(now), self.owner(before));
            if self.compared[item].0 != before as u32 {
                self.compared[item] = (before as u32, self.compare(item, before, congruence));
            }
            likeness = likeness.min(self.compared[item].1);
        }
        likeness
    }

    /// An item repeats an earlier one if it is also congruent and has no fixed function.
    #[inline(always)]
    fn compare(&self, item: usize, before: usize, congruence: Congruence) -> Likeness {
        let (now, earlier, fixed) = (self.unknowns_of(item), self.unknowns_of(before), self.plan.unknowns as u32);
        let (mut is_shifted, mut is_free) = (now.len() == earlier.len(), true);
        for (&now, &earlier) in now.iter().zip(earlier) {
            is_shifted &= ((now == earlier + 1) & (now != fixed)) | ((now == fixed) & (earlier == fixed));
            is_free &= now != fixed;
        }
        match is_shifted {
            true if is_free && congruence(self.members.items[item], self.members.items[before]) => Likeness::Repeated,
            true => Likeness::Shifted,
            false => Likeness::Unlike,
        }
    }

    /// Returns their number, filled up to whole groups with fixed ones.
    #[inline(always)]
    fn list_candidates(&mut self, row: usize, around: &[u32]) -> usize {
        let fixed = self.plan.unknowns as u32;
        let size_of = |&incidence: &u32| self.extent(self.owner(incidence)).1;
        let count: usize = around.iter().map(size_of).sum();
        let mut candidates = std::mem::take(&mut self.candidates);
        if candidates.len() < count + GROUP {
            candidates.resize(2 * (count + GROUP), 0);
            self.found.resize(2 * (count + GROUP), 0);
        }
        let mut next = 0;
        for &incidence in around {
            let unknowns = self.unknowns_of(self.owner(incidence));
            let own = &mut candidates[next..][..unknowns.len()];
            own.copy_from_slice(unknowns);
            next += unknowns.len();
            for corner in (0..own.len()).filter(|_| self.plan.coupling == Coupling::FivePoint) {
                if unknowns[corner ^ 2] as usize == row && unknowns[corner] as usize != row {
                    own[corner] = fixed;
                }
            }
        }
        candidates[count..][..GROUP].fill(fixed);
        self.candidates = candidates;
        count.next_multiple_of(GROUP)
    }

    /// Appends the distinct candidates in ascending order, marks each with its place there, and counts them.
    #[inline(always)]
    fn append_columns(&mut self, count: usize, columns: &mut Vec<u32>) -> usize {
        let (marks, found, fixed) = (&mut self.marks[..], &mut self.found[..], self.plan.unknowns);
        let groups = self.candidates[..count].as_chunks::<GROUP>().0;
        for (index, &group) in groups.iter().enumerate() {
            for (lane, column) in group.into_iter().enumerate() {
                marks[column as usize] = (index * GROUP + lane) as u32;
            }
        }
        marks[fixed] = u32::MAX;
        let mut length = 0;
        for (index, &group) in groups.iter().enumerate() {
            let is_last: [bool; GROUP] =
                std::array::from_fn(|lane| marks[group[lane] as usize] == (index * GROUP + lane) as u32);
            for lane in 0..GROUP {
                found[length] = group[lane];
                length += usize::from(is_last[lane]);
            }
        }
        let first = columns.len();
        if length > COUNTED_ROW {
            found[..length].sort_unstable();
            columns.extend(&found[..length]);
            found[..length].iter().zip(0..).for_each(|(&column, place)| marks[column as usize] = place);
        } else if length > 0 {
            // Padding ranks last, and is cut off again.
            found[length..][..GROUP].fill(fixed as u32);
            columns.resize(first + length + 1, 0);
            let row = &mut columns[first..];
            for &group in found[..length.next_multiple_of(GROUP)].as_chunks::<GROUP>().0 {
                for (column, place) in group.into_iter().zip(count_below(&found[..length], &group)) {
                    (row[place as usize], marks[column as usize]) = (column, place);
                }
            }
            columns.pop();
        }
        marks[fixed] = 0;
        length
    }

    #[inline(always)]
    fn note_places(&self, around: &[u32], Places { all, firsts }: &mut Places) {
        let mut candidates = &self.candidates[..];
        for &incidence in around {
            let item = self.owner(incidence);
            let (start, size) = self.extent(item);
            let columns = candidates.split_off(..size).expect("each item's candidates are listed");
            let place_of = |column: u32| self.marks[column as usize] as u8;
            if SIZE > 0 {
                let own: [u8; SIZE] = std::array::from_fn(|index| place_of(columns[index]));
                all[incidence as usize * SIZE..][..SIZE].copy_from_slice(&own);
            } else {
                let own = &mut all[firsts[item] + (incidence as usize - start) * size..][..size];
                own.iter_mut().zip(columns).for_each(|(place, &column)| *place = place_of(column));
            }
        }
    }
}
