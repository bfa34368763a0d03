//! Latent heat, kept at the nodes and stepped as enthalpy.
//!
//! Each node lies on a graph of heat against `u` with three straight parts. Newton's method moves it along the part that
//! it is on, and stops it at a kink, so that no step passes over the heat.

use super::Equation;
use crate::error::Result;
use crate::fem::nodal_shares;
use crate::ragged::NONE;
use crate::sparse::Matrix;

/// A node on a sharp front stores heat without warming. In the matrix, its capacity is this many times its diagonal.
const SHARP_CAPACITY: f64 = 1e10;

/// Heat for each unit of volume, taken up evenly as `u` rises through a range. A range of no width is a sharp front.
#[derive(Clone, Copy, Debug)]
pub struct Latent {
    pub heat: f64,
    pub from: f64,
    pub to: f64,
}

impl Latent {
    /// The share that has been taken up. At a sharp front itself, that is none.
    pub fn share_at(&self, u: f64) -> f64 {
        if u <= self.from { 0.0 } else { ((u - self.from) / (self.to - self.from)).min(1.0) }
    }
}

/// Where a node is on its graph.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Phase {
    Below,
    /// With the share of the heat that it has taken up.
    Changing(f64),
    Above,
}

impl Phase {
    pub fn with_share(share: f64) -> Self {
        match share {
            ..=0.0 => Self::Below,
            1.0.. => Self::Above,
            share => Self::Changing(share),
        }
    }

    pub fn share(self) -> f64 {
        match self {
            Self::Below => 0.0,
            Self::Changing(share) => share,
            Self::Above => 1.0,
        }
    }
}

/// One node's part of one material.
pub struct Store {
    pub dof: u32,
    unknown: u32,
    /// With the heat of the node's own volume.
    pub latent: Latent,
}

impl Store {
    pub fn all(equation: &Equation, latent_in: impl Fn(usize) -> Option<Latent>) -> Result<Vec<Self>> {
        let mut stores = Vec::new();
        for share in nodal_shares(equation.space(), equation.coordinates, |zone| latent_in(zone).is_some())? {
            stores.extend(latent_in(share.zone as usize).map(|latent| Self {
                dof: share.dof,
                unknown: equation.constraints().unknowns[share.dof as usize],
                latent: Latent { heat: latent.heat * share.volume, ..latent },
            }));
        }
        Ok(stores)
    }
}

/// The latent heat in one time step, in which each store's share changes at `rate * share + history`.
pub struct LatentStep<'s> {
    stores: &'s [Store],
    rate: f64,
    history: Vec<f64>,
    /// The range of `u` that the last matrix gave each store.
    widths: Vec<f64>,
}

impl<'s> LatentStep<'s> {
    pub fn new(stores: &'s [Store], rate: f64, history: Vec<f64>) -> Self {
        Self { stores, rate, history, widths: Vec::new() }
    }

    fn free_stores(&self) -> impl Iterator<Item = (usize, &'s Store)> + use<'s> {
        self.stores.iter().enumerate().filter(|(_, store)| store.unknown != NONE)
    }

    /// The last step's phases, with those that the Dirichlet values in `u` decide.
    pub fn with_fixed_nodes(&self, last: &[Phase], u: &[f64]) -> Vec<Phase> {
        let phase = |(store, &last): (&Store, &Phase)| match store.unknown {
            NONE => Phase::with_share(store.latent.share_at(u[store.dof as usize])),
            _ => last,
        };
        self.stores.iter().zip(last).map(phase).collect()
    }

    pub fn subtract_uptake(&self, phases: &[Phase], residual: &mut [f64], right_side: &mut [f64]) {
        for (index, store) in self.free_stores() {
            let row = store.unknown as usize;
            let heat = store.latent.heat;
            residual[row] -= heat * (self.rate * phases[index].share() + self.history[index]);
            right_side[row] -= heat * self.history[index];
        }
    }

    /// Adds the rise in `u` that each node's heat is worth. A body that melts at zero has no other scale.
    pub fn add_sizes(&self, phases: &[Phase], matrix: &Matrix, sizes: &mut [f64]) {
        for (index, store) in self.free_stores() {
            let diagonal = matrix.diagonal()[store.unknown as usize].re.abs().max(f64::MIN_POSITIVE);
            sizes[store.dof as usize] += self.rate * store.latent.heat * phases[index].share() / diagonal;
        }
    }

    /// The matrix with the capacity of the nodes that are changing.
    pub fn add_capacity(&mut self, phases: &[Phase], matrix: &Matrix) -> Matrix {
        let mut heats = vec![0.0; matrix.rows()];
        self.free_stores().for_each(|(_, store)| heats[store.unknown as usize] += store.latent.heat);
        self.widths = vec![0.0; self.stores.len()];
        let mut values = matrix.values.to_vec();
        for (index, store) in self.free_stores() {
            let row = store.unknown as usize;
            let sharp_width = self.rate * heats[row] / (SHARP_CAPACITY * matrix.diagonal()[row].re.abs());
            self.widths[index] =
                if store.latent.to > store.latent.from { store.latent.to - store.latent.from } else { sharp_width };
            if let Phase::Changing(_) = phases[index] {
                let diagonal = matrix.portrait.starts[row]
                    + matrix.portrait.row(row).partition_point(|&column| column < store.unknown);
                values[diagonal] += self.rate * store.latent.heat / self.widths[index];
            }
        }
        Matrix::new(matrix.portrait.clone(), values, matrix.columns, matrix.field)
    }

    /// Moves the phases by a `change` of the unknowns, which is cut short at each node's first kink. Says whether any
    /// node came to one.
    pub fn stop_at_kinks(&self, u: &[f64], phases: &mut [Phase], change: &mut [f64]) -> bool {
        // The part of its change that brings each store to a kink, and the least of those for each unknown.
        let mut reaches = vec![f64::INFINITY; self.stores.len()];
        let mut allowed = vec![1.0f64; change.len()];
        for (index, store) in self.free_stores() {
            let u = u[store.dof as usize];
            let change = change[store.unknown as usize];
            let distance = match phases[index] {
                Phase::Below if change > 0.0 => store.latent.from - u,
                Phase::Above if change < 0.0 => store.latent.to - u,
                Phase::Changing(share) if change != 0.0 => (f64::from(change > 0.0) - share) * self.widths[index],
                _ => continue,
            };
            reaches[index] = (distance / change).max(0.0);
            allowed[store.unknown as usize] = allowed[store.unknown as usize].min(reaches[index]);
        }
        let mut any_kink = false;
        let mut on_sharp_front = Vec::new();
        for (index, store) in self.free_stores() {
            let row = store.unknown as usize;
            let at_kink = reaches[index] < 1.0 && reaches[index] <= allowed[row] * (1.0 + 1e-9);
            any_kink |= at_kink;
            if matches!(phases[index], Phase::Changing(_)) && store.latent.from == store.latent.to {
                on_sharp_front.push(row);
            }
            phases[index] = match (phases[index], at_kink) {
                (Phase::Changing(_), true) => Phase::with_share(f64::from(change[row] > 0.0)),
                (Phase::Changing(share), false) => {
                    Phase::Changing(share + allowed[row] * change[row] / self.widths[index])
                }
                (settled, true) => Phase::Changing(settled.share()),
                (settled, false) => settled,
            };
        }
        on_sharp_front.into_iter().for_each(|row| allowed[row] = 0.0);
        change.iter_mut().zip(allowed).for_each(|(change, allowed)| *change *= allowed);
        any_kink
    }
}
