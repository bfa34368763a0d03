//! The latent heat that a flow carries, at the speed `velocity / sigma`.
//!
//! The liquid fraction does not diffuse, so Galerkin's matrix would make it oscillate at any front. Just enough diffusion is
//! added to leave no positive entry off the diagonal (Kuzmin's discrete upwinding). That conserves the heat, and it moves
//! the front by less than a cell.

use super::LatentNode;
use crate::error::Result;
use crate::fem::calculus::dot;
use crate::fem::symbols::{TEST, TIME, TRIAL};
use crate::fem::{Bindings, Domain, Form, Integrand, Item, Local, Space, gauss_degree};
use crate::formula::Unary;
use crate::physics::scalar::Model;
use crate::physics::symbols::U;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The heat that the node `row` loses in unit time, for each unit of the liquid fraction at `column`.
pub struct Entry {
    pub row: usize,
    pub column: usize,
    pub value: f64,
}

pub struct Transport {
    integrand: Integrand,
    /// The entries, if they depend on neither time nor `u`.
    constant: Option<Arc<Vec<Entry>>>,
}

impl Transport {
    pub fn new(model: &Model, space: &Arc<Space>, nodes: &[LatentNode]) -> Result<Self> {
        let domain = Domain::of_zones(space, |zone| model.materials[zone].carries_latent_heat());
        let integrand = Integrand::new(&domain, |_, patch| {
            let material = &model.materials[patch.zone];
            let speed = material.flow().map(|component| (component / &material.sigma.expr).unary(Unary::FiniteOrZero));
            let convection = dot(&speed, &model.grad(&TRIAL.into())) * TEST * material.latent?.heat;
            let degree = gauss_degree(&space.mesh, patch.element) + 1;
            Some(Form { matrices: vec![convection * model.coordinates.volume()], ..Form::by_gauss(degree) })
        });
        let mut transport = Self { integrand, constant: None };
        if !transport.integrand.uses(U) && !transport.integrand.uses(TIME) {
            transport.constant = Some(transport.entries(nodes, &Bindings::default())?);
        }
        Ok(transport)
    }

    pub fn entries(&self, nodes: &[LatentNode], state: &Bindings) -> Result<Arc<Vec<Entry>>> {
        if let Some(entries) = &self.constant {
            return Ok(entries.clone());
        }
        let galerkin = self.galerkin_matrix(nodes, state)?;
        let mut entries = Vec::new();
        let mut diagonal = vec![0.0; nodes.len()];
        for (&(row, column), &value) in galerkin.iter().filter(|((row, column), _)| row != column) {
            let diffusion = value.max(galerkin[&(column, row)]).max(0.0);
            entries.push(Entry { row, column, value: value - diffusion });
            // A uniform fraction is carried without loss, so each row sums to zero.
            diagonal[row] -= value - diffusion;
        }
        entries.extend(diagonal.into_iter().enumerate().map(|(row, value)| Entry { row, column: row, value }));
        entries.retain(|entry| entry.value != 0.0);
        Ok(Arc::new(entries))
    }

    fn galerkin_matrix(&self, nodes: &[LatentNode], state: &Bindings) -> Result<BTreeMap<(usize, usize), f64>> {
        let domain = &self.integrand.domain;
        let take = |terms: &mut Vec<((usize, usize), f64)>, item: Item, local: &Local| {
            let zone = domain.patch(item).zone as u32;
            let dofs = domain.dofs_of(item);
            // The slopes of a Hermite basis have no latent heat.
            let node_of = |dof: u32| nodes.binary_search_by_key(&(dof, zone), |node| (node.dof, node.zone)).ok();
            let own: Vec<Option<usize>> = dofs.iter().map(|&dof| node_of(dof)).collect();
            for (row, values) in own.iter().zip(local.matrix.chunks_exact(dofs.len())) {
                for (column, &value) in own.iter().zip(values) {
                    terms.extend(row.zip(*column).map(|place| (place, value)));
                }
            }
        };
        let mut matrix = BTreeMap::new();
        for (place, value) in self.integrand.collect(state, &domain.items, take)? {
            *matrix.entry(place).or_default() += value;
        }
        Ok(matrix)
    }
}
