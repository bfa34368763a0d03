//! Boundary fluxes from the discrete balance.
//!
//! Through a Neumann or Robin facet flows what its data say. What flows in at a fixed or tied node is the residual of that
//! node's own equation, which is shared among the constrained facets around it. So the fluxes sum to the source exactly.

use super::{Role, Scalar};
use crate::error::Result;
use crate::fem::symbols::TEST;
use crate::fem::{Bindings, Domain, Form, Integrand, Item, Patch, gauss_degree};
use crate::formula::{Expr, Unary};
use crate::mesh::{Facet, FacetMap};
use crate::parallel::Spread;
use crate::physics::symbols::U_PARTS;
use crate::ragged::NONE;
use crate::sparse::{C64, GRAIN};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

type FacetFluxes = Vec<(Item, C64)>;

/// A facet on the axis has no area, but may be a node's only one.
const LEAST_AREA: f64 = 1e-300;

/// Robin data whose two terms are this many times their difference hold u as Dirichlet data do. That difference is then
/// mostly the solver's error, so the flux is taken from the cells' side.
const STIFF: f64 = 1e5;

/// A constrained facet's claim on what flows in at one of its nodes.
struct Claim {
    facet: Facet,
    dof: u32,
    /// From the gradient beside the facet. What the estimates leave over is shared by area.
    estimate: C64,
    area: f64,
}

fn complex(parts: &[f64]) -> C64 {
    C64::new(parts[0], parts.get(1).copied().unwrap_or(0.0))
}

impl Scalar {
    /// The integral of `lambda du/dn` over each named boundary, then over the whole outer boundary as `all`.
    /// `nodal_sinks` is what is stored at nodes, beside the forms.
    pub(super) fn boundary_fluxes(&self, state: &Bindings, nodal_sinks: &[(u32, f64)]) -> Result<Vec<(String, C64)>> {
        let named = self.named_boundaries();
        let (natural, stiff) = self.natural_fluxes(state)?;
        let domain = self.equation.domain();
        let mut through = FacetMap::<C64>::new(domain.mesh());
        let mut stiff_items = Vec::new();
        for (item, flux) in natural {
            if stiff[item.patch as usize] { stiff_items.push(item) } else { *through.entry(domain.facet(item)) = flux }
        }
        let mut constrained = self.constrained.clone();
        if !stiff_items.is_empty() {
            let own = constrained.items.iter().map(|&item| constrained.facet(item));
            constrained =
                Domain::of_facets(self.space(), own.chain(stiff_items.iter().map(|&item| domain.facet(item))));
        }
        let claims = self.claims(&constrained, state, &named)?;
        let mut left_over = self.reactions(state, nodal_sinks, &claims, &stiff)?;
        let mut areas = vec![0.0; left_over.len()];
        for claim in &claims {
            left_over[claim.dof as usize] -= claim.estimate;
            areas[claim.dof as usize] += claim.area;
        }
        for claims in claims.chunk_by(|a, b| a.facet == b.facet) {
            let share = |claim: &Claim| {
                claim.estimate + left_over[claim.dof as usize] * (claim.area / areas[claim.dof as usize])
            };
            *through.entry(claims[0].facet) += claims.iter().map(share).sum::<C64>();
        }
        let outer = &self.equation.mesh().outer;
        let sum = |facets: &[Facet]| facets.iter().filter_map(|&facet| through.get(facet)).sum::<C64>();
        // The balance says nothing of a surface inside the body that carries no condition.
        let is_balanced = |facets: &[Facet]| {
            facets.iter().any(|&facet| through.get(facet).is_some()) || {
                let own: FxHashSet<&Facet> = facets.iter().collect();
                outer.iter().any(|facet| own.contains(facet))
            }
        };
        let balanced = named.into_iter().filter(|(_, facets)| is_balanced(facets));
        Ok(balanced.map(|(name, facets)| (name, sum(&facets))).chain([("all".to_owned(), sum(outer))]).collect())
    }

    /// Groups of one name are one boundary. `all` is the whole outside, so a group of that name goes by its number.
    fn named_boundaries(&self) -> Vec<(String, Vec<Facet>)> {
        let mut named: Vec<(String, Vec<Facet>)> = Vec::new();
        for boundary in &self.equation.mesh().boundaries {
            let name = match (boundary.label.name.as_str(), boundary.label.number) {
                ("all", Some(number)) => number.to_string(),
                (name, _) => name.to_owned(),
            };
            match named.iter_mut().find(|known| known.0 == name) {
                Some((_, facets)) => {
                    facets.extend(&boundary.facets);
                    facets.sort_unstable();
                    facets.dedup();
                }
                None => named.push((name, boundary.facets.clone())),
            }
        }
        // An entry's name wins over the mesh's.
        let entries = || self.model.boundaries.iter().zip(&self.equation.entry_facets);
        for name in self.model.boundaries.iter().filter_map(|entry| entry.name.as_ref()) {
            let own = entries().filter(|(entry, _)| entry.name.as_ref() == Some(name)).flat_map(|(_, facets)| facets);
            named.retain(|known| known.0 != *name);
            named.push((name.clone(), own.copied().collect()));
        }
        // What flows in on a contact does so on both of its sides.
        for (_, facets) in &mut named {
            let behind: Vec<Facet> =
                facets.iter().filter_map(|facet| self.behind_contacts.get(facet)).flatten().copied().collect();
            if !behind.is_empty() {
                facets.extend(behind);
                facets.sort_unstable();
                facets.dedup();
            }
        }
        named
    }

    /// What each Neumann or Robin facet's data say, and whether each patch is too stiff for that to be trusted.
    fn natural_fluxes(&self, state: &Bindings) -> Result<(FacetFluxes, Vec<bool>)> {
        let domain = self.equation.domain();
        let parts = self.equation.parts();
        let integrand = self.equation.integrand_on(|patch, terms| {
            let given = terms.load.iter().map(|load| load.with_function(TEST, &1.0.into()).unary(Unary::Abs)).sum();
            let totals = terms.inflow(self.model.regime).into_iter().chain([given]).collect();
            let is_boundary = matches!(self.roles[domain.patches[patch].group], Role::Boundary { .. });
            is_boundary.then(|| Form { totals, rule: terms.rule, ..Form::default() })
        });
        let found = integrand.collect(state, &domain.items[domain.mesh().cell_count()..], |found, item, local| {
            found.push((item, complex(&local.totals[..parts]), local.totals[parts]));
        })?;
        let mut excess = vec![0.0; self.roles.len()];
        found.iter().for_each(|(item, flux, given)| excess[domain.patch(*item).group] += given - STIFF * flux.norm());
        let stiff = domain.patches.iter().map(|patch| excess[patch.group] > 0.0).collect();
        Ok((found.into_iter().map(|(item, flux, _)| (item, flux)).collect(), stiff))
    }

    /// For each basis function, the claimed one at which its residual flows in: itself, or one that it is tied to.
    fn outlets(&self, claims: &[Claim]) -> Vec<u32> {
        let constraints = self.equation.constraints();
        let mut outlets = vec![NONE; self.space().len()];
        claims.iter().for_each(|claim| outlets[claim.dof as usize] = claim.dof);
        let mut of_groups: FxHashMap<u32, u32> = FxHashMap::default();
        for (dof, leader) in constraints.followers().filter(|pair| pair.1 != NONE) {
            for member in [leader, dof].into_iter().filter(|&member| outlets[member as usize] != NONE) {
                of_groups.entry(leader).or_insert(member);
            }
        }
        for (dof, leader) in constraints.followers() {
            let Some(&outlet) = of_groups.get(&leader) else { continue };
            for member in [leader, dof] {
                if outlets[member as usize] == NONE {
                    outlets[member as usize] = outlet;
                }
            }
        }
        outlets
    }

    /// `A u - b` without the `stiff` patches at each claimed value, and zero elsewhere.
    fn reactions(
        &self,
        state: &Bindings,
        nodal_sinks: &[(u32, f64)],
        claims: &[Claim],
        stiff: &[bool],
    ) -> Result<Vec<C64>> {
        let equation = &self.equation;
        let domain = self.equation.domain();
        if claims.is_empty() {
            return Ok(Vec::new());
        }
        let outlets = self.outlets(claims);
        let flows_in = |dof: u32| outlets[dof as usize] != NONE;
        let touching_in = |items: &[Item]| {
            let has_outlet = |item: Item| domain.dofs_of(item).iter().fold(false, |any, &dof| any | flows_in(dof));
            let mut touching = items.to_vec();
            let mut count = 0;
            for &item in items {
                touching[count] = item;
                count += usize::from(has_outlet(item) & !stiff[item.patch as usize]);
            }
            touching[..count].to_vec()
        };
        let touching = domain.items.par_chunks(GRAIN).map(touching_in).collect_vec().concat();
        let blocks = equation.residual().fold(state, &touching, Vec::new, |found, item, local| {
            let entries = domain.dofs_of(item).iter().zip(local.vectors.chunks_exact(equation.parts()));
            found.extend(entries.map(|(&dof, parts)| (dof, complex(parts))));
        })?;
        let mut residuals = Vec::new();
        for (part, unit) in [C64::ONE, C64::I].into_iter().enumerate().take(equation.parts()) {
            for load in &equation.nodal_loads[..equation.nodal_loads.len() - self.floating_boundaries] {
                residuals.extend(load.at_time(part, state.time)?.map(|(dof, load)| (dof, unit * load)));
            }
        }
        residuals.extend(nodal_sinks.iter().map(|&(dof, sink)| (dof, C64::from(-sink))));
        // One more takes what flows in nowhere.
        let mut reactions: Vec<C64> = bytemuck::zeroed_vec(outlets.len() + 1);
        for (dof, residual) in blocks.into_iter().flatten().chain(residuals) {
            reactions[outlets.len().min(outlets[dof as usize] as usize)] -= residual;
        }
        reactions.pop();
        Ok(reactions)
    }

    fn claims(&self, facets: &Arc<Domain>, state: &Bindings, named: &[(String, Vec<Facet>)]) -> Result<Vec<Claim>> {
        let model = &self.model;
        let parts = self.equation.parts();
        let nodes: Vec<Vec<usize>> =
            facets.patches.iter().map(|patch| patch.element.nodes_on(patch.facet.unwrap_or(0))).collect();
        // A facet's values: each one's place in its cell, and its number.
        let values_on = |item: Item| {
            let all = nodes[item.patch as usize].iter().map(move |&node| (node, facets.dofs_of(item)[node]));
            all.filter(|&(_, dof)| self.space().is_value(dof as usize))
        };
        // Sharing matters only at a node whose facets are not all in the same named boundaries.
        let mut memberships = FacetMap::<u64>::new(facets.mesh());
        for (index, (_, members)) in (1u64..).zip(named) {
            for &facet in members {
                let membership = memberships.entry(facet);
                *membership = membership.wrapping_mul(1_000_003).wrapping_add(index);
            }
        }
        const UNSEEN: u64 = 0;
        const CONTESTED: u64 = u64::MAX;
        let mut agreed = vec![UNSEEN; self.space().len()];
        for &item in &facets.items {
            let membership = memberships.get(facets.facet(item)).map_or(1, |membership| membership << 1 | 1);
            for (_, dof) in values_on(item) {
                let known = &mut agreed[dof as usize];
                *known = if *known == UNSEEN || *known == membership { membership } else { CONTESTED };
            }
        }
        let is_contested = |item: &Item| {
            values_on(*item).any(|(_, dof)| agreed[dof as usize] == CONTESTED) && facets.patch(*item).face().is_some()
        };
        let (contested, plain): (Vec<Item>, Vec<Item>) = facets.items.iter().partition(|item| is_contested(item));

        let form = |_, patch: &Patch| {
            let area = model.coordinates.area();
            let flux = model.normal_flux(self.material(patch), &U_PARTS.map(Expr::from));
            let inflow = |part: usize| (&flux[part] * &area).unary(Unary::FiniteOrZero);
            (patch.face().is_some() && !contested.is_empty()).then(|| {
                self.equation.bind(Form {
                    vectors: (0..parts).map(|part: usize| inflow(part) * TEST).collect(),
                    totals: vec![area.clone()],
                    ..Form::by_gauss(gauss_degree(facets.mesh(), patch.element) + 1)
                })
            })
        };
        let mut claims = Integrand::new(facets, form).collect(state, &contested, |found, item, local| {
            for (node, dof) in values_on(item) {
                let estimate = complex(&local.vectors[node * parts..][..parts]);
                found.push(Claim { facet: facets.facet(item), dof, estimate, area: local.totals[0].max(LEAST_AREA) });
            }
        })?;
        claims.reserve_exact(plain.iter().map(|item| nodes[item.patch as usize].len()).sum());
        for item in plain {
            let facet = facets.facet(item);
            claims.extend(values_on(item).map(|(_, dof)| Claim { facet, dof, estimate: C64::ZERO, area: LEAST_AREA }));
        }
        Ok(claims)
    }
}
