//! Latent heat, kept at the nodes and stepped as enthalpy.
//!
//! The internal variables are liquid fractions: the shares of their latent heat that the nodes have taken up.

mod newton;
mod transport;

use super::Model;
use crate::error::Result;
use crate::fem::{Bindings, Constraints, Space, nodal_shares};
use crate::physics::{InternalState, NodalSystem, NodalTerms};
use std::sync::Arc;
use transport::Transport;

/// Heat for each unit of volume, taken up evenly as `u` rises through a range. A range of no width is a sharp front.
#[derive(Clone, Copy, Debug)]
pub struct Latent {
    pub heat: f64,
    pub from: f64,
    pub to: f64,
}

impl Latent {
    /// The liquid fraction. At a sharp front itself, it is zero.
    pub fn fraction_at(&self, u: f64) -> f64 {
        if u <= self.from { 0.0 } else { ((u - self.from) / (self.to - self.from)).min(1.0) }
    }

    pub fn is_sharp(&self) -> bool {
        self.from == self.to
    }
}

/// One node's part of one material.
pub struct LatentNode {
    pub dof: u32,
    zone: u32,
    /// `NONE` at a Dirichlet node.
    unknown: u32,
    /// With the heat of the node's own volume.
    pub latent: Latent,
}

pub struct LatentHeat {
    /// By basis function, and then by zone.
    pub nodes: Vec<LatentNode>,
    transport: Transport,
}

/// The internal state with these liquid fractions. A node that is partly molten is active.
pub fn with_fractions(values: Vec<f64>) -> InternalState {
    let is_active = values.iter().map(|&fraction| fraction > 0.0 && fraction < 1.0).collect();
    InternalState { values, is_active }
}

impl LatentHeat {
    pub fn new(model: &Model, space: &Arc<Space>, constraints: &Constraints) -> Result<Self> {
        let latent_in = |zone: usize| model.latent_heat_of(&model.materials[zone]);
        let mut nodes = Vec::new();
        for share in nodal_shares(space, model.coordinates, |zone| latent_in(zone).is_some())? {
            if let Some(latent) = latent_in(share.zone as usize) {
                nodes.push(LatentNode {
                    dof: share.dof,
                    zone: share.zone,
                    unknown: constraints.unknowns[share.dof as usize],
                    latent: Latent { heat: latent.heat * share.volume, ..latent },
                });
            }
        }
        let transport = Transport::new(model, space, &nodes)?;
        Ok(Self { nodes, transport })
    }
}

impl NodalTerms for LatentHeat {
    fn state_for(&self, u: &[f64]) -> InternalState {
        with_fractions(self.nodes.iter().map(|node| node.latent.fraction_at(u[node.dof as usize])).collect())
    }

    fn in_system<'a>(&'a self, rate: f64, history: Vec<f64>) -> Box<dyn NodalSystem + 'a> {
        Box::new(newton::LatentSystem::new(self, rate, history))
    }

    fn sinks(&self, state: &Bindings, fractions: &[f64], rates: &[f64]) -> Result<Vec<(u32, f64)>> {
        let mut sinks: Vec<(u32, f64)> =
            self.nodes.iter().zip(rates).map(|(node, rate)| (node.dof, node.latent.heat * rate)).collect();
        for entry in self.transport.entries(&self.nodes, state)?.iter() {
            sinks[entry.row].1 += entry.value * fractions[entry.column];
        }
        Ok(sinks)
    }
}
