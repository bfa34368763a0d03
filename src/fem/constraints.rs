//! Which coefficients are given, which follow others, and the numbering of the unknowns that are left.

use crate::parallel::Spread;
use crate::ragged::NONE;
use crate::sparse::GRAIN;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

/// A sum of the offsets that ties refer to by number, each with its factor.
type Offsets = Vec<(usize, f64)>;

/// `coefficient = weight * leader + offsets`
#[derive(Clone, Debug)]
struct Link {
    leader: u32,
    weight: f64,
    offsets: Offsets,
}

/// `a + factor * b`
fn combined(a: &Offsets, factor: f64, b: &Offsets) -> Offsets {
    let mut sum = a.clone();
    for &(offset, amount) in b {
        match sum.iter_mut().find(|term| term.0 == offset) {
            Some(term) => term.1 += factor * amount,
            None => sum.push((offset, factor * amount)),
        }
    }
    sum.retain(|term| term.1 != 0.0);
    sum
}

impl Link {
    fn itself(dof: u32) -> Self {
        Self { leader: dof, weight: 1.0, offsets: Vec::new() }
    }

    /// The same coefficient, by the leader of its own leader.
    fn through(&self, next: &Link) -> Self {
        Self {
            leader: next.leader,
            weight: self.weight * next.weight,
            offsets: combined(&self.offsets, self.weight, &next.offsets),
        }
    }

    /// Its leader's coefficient, by that of `dof`, whose link this is.
    fn reversed(&self, dof: u32) -> Self {
        Self {
            leader: dof,
            weight: 1.0 / self.weight,
            offsets: combined(&Vec::new(), -1.0 / self.weight, &self.offsets),
        }
    }
}

pub struct ConstraintsBuilder {
    fixed: Vec<bool>,
    links: FxHashMap<u32, Link>,
    /// Coefficients that a loop of ties decides, as `u = -u` does.
    decided: Vec<(u32, Offsets)>,
    /// Sums of offsets around loops of ties, which must be zero.
    loops: Vec<(u32, Offsets)>,
}

impl ConstraintsBuilder {
    pub fn new(dofs: usize) -> Self {
        Self { fixed: vec![false; dofs], links: FxHashMap::default(), decided: Vec::new(), loops: Vec::new() }
    }

    /// The coefficient is given. It keeps its own value even if it is tied too.
    pub fn fix(&mut self, dof: u32) {
        self.fixed[dof as usize] = true;
    }

    fn resolve(&mut self, dof: u32) -> Link {
        let mut link = Link::itself(dof);
        while let Some(next) = self.links.get(&link.leader) {
            link = link.through(next);
        }
        if link.leader != dof {
            self.links.insert(dof, link.clone());
        }
        link
    }

    /// `dof = weight * other`, plus the offset of this number if there is one.
    pub fn tie(&mut self, dof: u32, other: u32, weight: f64, offset: Option<usize>) {
        let given = Link { leader: other, weight, offsets: offset.map(|offset| (offset, 1.0)).into_iter().collect() };
        let own = self.resolve(dof);
        let wanted = given.through(&self.resolve(other));
        // The one leader by the other.
        let link = own.reversed(dof).through(&wanted);
        if own.leader > link.leader {
            self.links.insert(own.leader, link);
        } else if own.leader < link.leader {
            self.links.insert(link.leader, link.reversed(own.leader));
        } else if (link.weight - 1.0).abs() > 1e-9 {
            self.decided.push((own.leader, combined(&Vec::new(), 1.0 / (1.0 - link.weight), &link.offsets)));
        } else if !link.offsets.is_empty() {
            self.loops.push((dof, link.offsets));
        }
    }

    pub fn finish(mut self) -> Constraints {
        let mut tied: Vec<u32> = self.links.keys().copied().collect();
        tied.sort_unstable();
        let mut links: Vec<(u32, Link)> = tied.into_iter().map(|dof| (dof, self.resolve(dof))).collect();
        // Where a leader is not free after all, what it is in truth. A leader of `NONE` stands for zero.
        let mut settled: FxHashMap<u32, Link> = FxHashMap::default();
        for (dof, offsets) in std::mem::take(&mut self.decided) {
            let value = Link { leader: NONE, weight: 1.0, offsets };
            let link = self.resolve(dof);
            settled.insert(link.leader, link.reversed(dof).through(&value));
        }
        for (dof, link) in links.iter().filter(|(dof, _)| self.fixed[*dof as usize]) {
            settled.insert(link.leader, link.reversed(*dof));
        }
        settled.retain(|&leader, _| !self.fixed[leader as usize]);
        for (_, link) in &mut links {
            if let Some(next) = settled.get(&link.leader) {
                *link = link.through(next);
            }
        }
        links.extend(settled);
        links.retain(|(dof, _)| !self.fixed[*dof as usize]);
        links.sort_unstable_by_key(|link| link.0);

        let mut unknowns = vec![NONE; self.fixed.len()];
        let mut leaders = Vec::with_capacity(self.fixed.len());
        let mut followers = links.iter().peekable();
        for (dof, &fixed) in (0..).zip(&self.fixed) {
            if let Some((_, link)) = followers.next_if(|follower| follower.0 == dof) {
                // A free leader is the lowest of its kind, so it has its number already.
                unknowns[dof as usize] = unknowns.get(link.leader as usize).copied().unwrap_or(NONE);
            } else if !fixed {
                unknowns[dof as usize] = leaders.len() as u32;
                leaders.push(dof);
            }
        }
        let mut weights = Vec::new();
        if links.iter().any(|(_, link)| link.weight != 1.0 || !link.offsets.is_empty()) {
            weights = vec![1.0; unknowns.len()];
            links.iter().for_each(|(dof, link)| weights[*dof as usize] = link.weight);
        }
        Constraints { unknowns, leaders, weights, followers: links, loops: self.loops }
    }
}

pub struct Constraints {
    /// The unknown that each coefficient moves with, or `NONE` if it is fixed.
    pub unknowns: Vec<u32>,
    /// For each unknown, the coefficient that equals it.
    leaders: Vec<u32>,
    /// Each coefficient's multiple of its unknown. Empty if every tie is a plain equality.
    weights: Vec<f64>,
    followers: Vec<(u32, Link)>,
    loops: Vec<(u32, Offsets)>,
}

impl Constraints {
    /// The number of unknowns.
    pub fn count(&self) -> usize {
        self.leaders.len()
    }

    pub fn is_fixed(&self, dof: usize) -> bool {
        self.unknowns[dof] == NONE
    }

    pub fn fixes_any(&self) -> bool {
        self.unknowns.contains(&NONE)
    }

    /// Whether every coefficient that is not fixed equals its unknown.
    pub fn is_plain(&self) -> bool {
        self.weights.is_empty()
    }

    #[inline]
    pub fn weight(&self, dof: usize) -> f64 {
        self.weights.get(dof).copied().unwrap_or(1.0)
    }

    /// The coefficient that this one follows, with its weight; itself if it is tied to none.
    pub fn leader(&self, dof: u32) -> (u32, f64) {
        match self.followers.binary_search_by_key(&dof, |follower| follower.0) {
            Ok(index) => (self.followers[index].1.leader, self.followers[index].1.weight),
            Err(_) => (dof, 1.0),
        }
    }

    /// The leader that this coefficient simply equals; otherwise itself.
    pub fn equal_to(&self, dof: u32) -> u32 {
        let link =
            self.followers.binary_search_by_key(&dof, |follower| follower.0).ok().map(|index| &self.followers[index].1);
        link.filter(|link| link.weight == 1.0 && link.offsets.is_empty() && link.leader != NONE)
            .map_or(dof, |link| link.leader)
    }

    /// Each tied coefficient, with the one that it follows; `NONE` if the ties alone decide it.
    pub fn followers(&self) -> impl Iterator<Item = (u32, u32)> {
        self.followers.iter().map(|(dof, link)| (*dof, link.leader))
    }

    /// A coefficient at which the ties contradict one another, with these offsets.
    pub fn contradiction(&self, offsets: &[f64]) -> Option<u32> {
        let size = offsets.iter().fold(0.0, |size: f64, offset| size.max(offset.abs()));
        self.loops.iter().find(|(_, sum)| total(sum, offsets).abs() > 1e-9 * size).map(|found| found.0)
    }

    /// Sets each tied coefficient from the one that it follows.
    pub fn complete(&self, coefficients: &mut [f64], offsets: &[f64]) {
        for (dof, link) in &self.followers {
            let leader = coefficients.get(link.leader as usize).copied().unwrap_or(0.0);
            coefficients[*dof as usize] = link.weight * leader + total(&link.offsets, offsets);
        }
    }

    /// Adds a vector over the unknowns to the coefficients that move with them. Its entries are `stride` apart.
    pub fn add(&self, step: &[f64], stride: usize, coefficients: &mut [f64]) {
        let pairs = coefficients.par_iter_mut().zip(&self.unknowns).enumerate().with_min_len(2 * GRAIN);
        pairs.spread().for_each(|(dof, (coefficient, &unknown))| {
            if unknown != NONE {
                *coefficient += self.weight(dof) * step[unknown as usize * stride];
            }
        });
    }

    /// The coefficients that are the unknowns.
    pub fn restrict<T: Copy>(&self, coefficients: &[T]) -> Vec<T> {
        self.leaders.iter().map(|&dof| coefficients[dof as usize]).collect()
    }

    /// Adds a load on one basis function to a vector over the unknowns, whose entries are `stride` apart.
    pub fn add_load(&self, dof: u32, load: f64, stride: usize, vector: &mut [f64]) {
        if !self.is_fixed(dof as usize) {
            vector[self.unknowns[dof as usize] as usize * stride] += self.weight(dof as usize) * load;
        }
    }
}

fn total(sum: &Offsets, offsets: &[f64]) -> f64 {
    sum.iter().map(|&(offset, factor)| factor * offsets[offset]).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chains_and_loops_of_ties_are_resolved() {
        let mut builder = ConstraintsBuilder::new(9);
        // The corners of a cell that is periodic both ways.
        for (dof, other, offset) in [(1, 0, 0), (3, 2, 0), (2, 0, 1), (3, 1, 1)] {
            builder.tie(dof, other, 1.0, Some(offset));
        }
        // A free coefficient tied to a fixed one, a pair of opposite sign, and one that is its own opposite.
        builder.tie(5, 4, 2.0, Some(0));
        builder.fix(5);
        builder.tie(6, 7, -1.0, None);
        builder.tie(8, 8, -1.0, Some(1));
        let constraints = builder.finish();
        assert_eq!(constraints.unknowns, [0, 0, 0, 0, NONE, NONE, 1, 1, NONE]);
        assert_eq!(constraints.contradiction(&[10.0, 100.0]), None);

        let mut coefficients = [0.0, 0.0, 0.0, 0.0, 0.0, 16.0, 0.0, 0.0, 0.0];
        constraints.complete(&mut coefficients, &[10.0, 100.0]);
        constraints.add(&[1.0, 2.0], 1, &mut coefficients);
        assert_eq!(coefficients, [1.0, 11.0, 101.0, 111.0, 3.0, 16.0, 2.0, -2.0, 50.0]);
        assert_eq!(constraints.restrict(&coefficients), [1.0, 2.0]);
    }

    #[test]
    fn a_jump_from_a_node_to_itself_is_a_contradiction() {
        let mut builder = ConstraintsBuilder::new(2);
        builder.tie(1, 1, 1.0, Some(0));
        let constraints = builder.finish();
        assert_eq!([0.0, 1.0].map(|jump| constraints.contradiction(&[jump])), [None, Some(1)]);
    }
}
