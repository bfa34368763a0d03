//! Latent heat in Newton's method.
//!
//! Each node lies on a graph of heat against `u` with three straight parts: solid, melting and liquid. Newton's method moves
//! it along the part that it is on, and stops it at a kink, so that no step passes over the heat.

use super::transport::Entry;
use super::{LatentHeat, LatentNode};
use crate::error::Result;
use crate::fem::Bindings;
use crate::physics::{InternalState, NodalSystem};
use crate::ragged::NONE;
use crate::sparse::Matrix;
use std::sync::Arc;

/// A node on a sharp front stores heat without warming. In the matrix, its capacity is this many times its diagonal.
const SHARP_CAPACITY: f64 = 1e10;
/// Kinks that a step reaches within this share of one another are reached together.
const SAME_KINK: f64 = 1e-9;

/// The latent heat in one system, in which each liquid fraction changes at `rate * fraction + history`.
pub struct LatentSystem<'a> {
    heat: &'a LatentHeat,
    rate: f64,
    history: Vec<f64>,
    /// What the flow carries, at the last iterate.
    transport: Arc<Vec<Entry>>,
    /// The range of `u` over which the last matrix lets each node melt.
    widths: Vec<f64>,
}

impl<'a> LatentSystem<'a> {
    pub fn new(heat: &'a LatentHeat, rate: f64, history: Vec<f64>) -> Self {
        Self { heat, rate, history, transport: Arc::default(), widths: Vec::new() }
    }

    fn free_nodes(&self) -> impl Iterator<Item = (usize, &'a LatentNode)> + use<'a> {
        self.heat.nodes.iter().enumerate().filter(|(_, node)| node.unknown != NONE)
    }

    /// How strongly each node's liquid fraction enters the equations.
    fn weights(&self) -> Vec<f64> {
        let mut weights: Vec<f64> = self.heat.nodes.iter().map(|node| self.rate * node.latent.heat).collect();
        for entry in self.transport.iter() {
            weights[entry.column] += 0.5 * entry.value.abs();
        }
        weights
    }

    /// The part of `change` that brings a node to its next kink. It is infinite if none lies that way.
    fn reach(&self, index: usize, internal: &InternalState, u: f64, change: f64) -> f64 {
        let latent = self.heat.nodes[index].latent;
        let fraction = internal.values[index];
        let distance = match internal.is_active[index] {
            true if change != 0.0 => (f64::from(change > 0.0) - fraction) * self.widths[index],
            false if fraction == 0.0 && change > 0.0 => latent.from - u,
            false if fraction == 1.0 && change < 0.0 => latent.to - u,
            _ => return f64::INFINITY,
        };
        (distance / change).max(0.0)
    }
}

impl NodalSystem for LatentSystem<'_> {
    fn follow_dirichlet_values(&self, internal: &mut InternalState, u: &[f64]) {
        for (index, node) in self.heat.nodes.iter().enumerate().filter(|(_, node)| node.unknown == NONE) {
            internal.values[index] = node.latent.fraction_at(u[node.dof as usize]);
        }
    }

    fn add_to_residual(
        &mut self,
        state: &Bindings,
        internal: &InternalState,
        residual: &mut [f64],
        right_side: &mut [f64],
    ) -> Result<()> {
        for (index, node) in self.free_nodes() {
            let row = node.unknown as usize;
            residual[row] -= node.latent.heat * (self.rate * internal.values[index] + self.history[index]);
            right_side[row] -= node.latent.heat * self.history[index];
        }
        self.transport = self.heat.transport.entries(&self.heat.nodes, state)?;
        for entry in self.transport.iter() {
            let row = self.heat.nodes[entry.row].unknown;
            if row != NONE {
                residual[row as usize] -= entry.value * internal.values[entry.column];
            }
        }
        Ok(())
    }

    /// A body that melts at zero has no other scale than this.
    fn add_sizes(&self, internal: &InternalState, matrix: &Matrix, sizes: &mut [f64]) {
        let weights = self.weights();
        for (index, node) in self.free_nodes() {
            let diagonal = matrix.diagonal()[node.unknown as usize].re.abs().max(f64::MIN_POSITIVE);
            sizes[node.dof as usize] += weights[index] * internal.values[index] / diagonal;
        }
    }

    fn add_to_jacobian(&mut self, internal: &InternalState, matrix: &Matrix) -> Matrix {
        let nodes = &self.heat.nodes;
        let weights = self.weights();
        let mut row_weights = vec![0.0; matrix.rows()];
        for (index, node) in self.free_nodes() {
            row_weights[node.unknown as usize] += weights[index];
        }
        self.widths = vec![0.0; nodes.len()];
        for (index, node) in self.free_nodes() {
            let row = node.unknown as usize;
            self.widths[index] = match node.latent.is_sharp() {
                true => (row_weights[row] / (SHARP_CAPACITY * matrix.diagonal()[row].re.abs())).max(f64::MIN_POSITIVE),
                false => node.latent.to - node.latent.from,
            };
        }
        let mut values = matrix.values.to_vec();
        let mut add_derivative = |row: usize, column: usize, by_fraction: f64| {
            let unknown_row = nodes[row].unknown;
            let unknown_column = nodes[column].unknown;
            if internal.is_active[column] && unknown_row != NONE && unknown_column != NONE {
                let before = matrix.portrait.row(unknown_row as usize).partition_point(|&other| other < unknown_column);
                values[matrix.portrait.starts[unknown_row as usize] + before] += by_fraction / self.widths[column];
            }
        };
        for (index, node) in nodes.iter().enumerate() {
            add_derivative(index, index, self.rate * node.latent.heat);
        }
        for entry in self.transport.iter() {
            add_derivative(entry.row, entry.column, entry.value);
        }
        Matrix::new(matrix.portrait.clone(), values, matrix.columns, matrix.field)
    }

    fn limit_step(&self, u: &[f64], internal: &mut InternalState, change: &mut [f64]) -> bool {
        // Each unknown goes as far as the first kink of any material at it.
        let mut reaches = vec![f64::INFINITY; self.heat.nodes.len()];
        let mut allowed = vec![1.0f64; change.len()];
        for (index, node) in self.free_nodes() {
            let row = node.unknown as usize;
            reaches[index] = self.reach(index, internal, u[node.dof as usize], change[row]);
            allowed[row] = allowed[row].min(reaches[index]);
        }
        let mut any_kink = false;
        let mut on_sharp_front = Vec::new();
        for (index, node) in self.free_nodes() {
            let row = node.unknown as usize;
            let at_kink = reaches[index] < 1.0 && reaches[index] <= allowed[row] * (1.0 + SAME_KINK);
            if internal.is_active[index] {
                let moved = internal.values[index] + allowed[row] * change[row] / self.widths[index];
                internal.values[index] = if at_kink { f64::from(change[row] > 0.0) } else { moved };
                if node.latent.is_sharp() {
                    on_sharp_front.push(row);
                }
            }
            internal.is_active[index] ^= at_kink;
            any_kink |= at_kink;
        }
        for row in on_sharp_front {
            allowed[row] = 0.0;
        }
        change.iter_mut().zip(allowed).for_each(|(change, allowed)| *change *= allowed);
        any_kink
    }
}
