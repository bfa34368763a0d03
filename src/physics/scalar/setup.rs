//! From the model and a mesh to the equation: its space, its domain, its constraints and its terms.

use super::latent::LatentHeat;
use super::{
    Condition, Elements, Material, Model, Placement, Role, Scalar, contact, dirichlet, floating, g, kinks, terms,
};
use crate::error::{Result, refuse};
use crate::fem::{Assembler, ConstraintsBuilder, Coupling, Domain, Space, cells_touching};
use crate::mesh::matching::Matching;
use crate::mesh::{Facet, Mesh};
use crate::physics::{Equation, NodalLoad, NodalTerms, Selector};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// Each entry's facets. An entry for the whole outside leaves out the periodic ones.
fn entry_facets(model: &Model, mesh: &Mesh, periodic: &[Facet]) -> Result<Vec<Vec<Facet>>> {
    let mut all = Selector::later_wins(model.boundaries.iter().map(|entry| &entry.selector), mesh, model.coordinates)?;
    let periodic: FxHashSet<&Facet> = periodic.iter().collect();
    for (entry, facets) in model.boundaries.iter().zip(&mut all).filter(|_| !periodic.is_empty()) {
        if !entry.selector.outside && facets.iter().any(|facet| periodic.contains(facet)) {
            refuse!(
                "{}: this boundary is periodic too, and can have one condition only; remove one",
                entry.selector.origin
            );
        }
        facets.retain(|facet| !periodic.contains(facet));
    }
    Ok(all)
}

/// For each of the entries' facets that lies on a contact, the same facet as the cells on the other side have it.
fn behind_contacts(mesh: &Mesh, entries: &[Vec<Facet>], cuts: &[Facet]) -> FxHashMap<Facet, Vec<Facet>> {
    if cuts.is_empty() {
        return FxHashMap::default();
    }
    let cut_faces: FxHashSet<[u32; 4]> = cuts.iter().map(|&facet| mesh.facet_key(facet)).collect();
    // A point or a curve may hold a value, which must then hold in all the cells at it.
    let may_be_cut = |facet: &Facet| {
        mesh.shapes[facet.cell as usize].face(facet.vertices).is_none() || cut_faces.contains(&mesh.facet_key(*facet))
    };
    let facets: Vec<Facet> = entries.iter().flatten().copied().filter(may_be_cut).collect();
    facets.iter().copied().zip(cells_touching(mesh, &facets)).collect()
}

/// The facets of each boundary entry and of the interfaces, with their roles.
fn facet_groups(
    model: &Model,
    mesh: &Mesh,
    entries: &[Vec<Facet>],
    behind_contacts: &FxHashMap<Facet, Vec<Facet>>,
) -> Vec<(Role, Vec<Facet>)> {
    let outside: FxHashSet<&Facet> =
        if model.manufactured { mesh.outer.iter().collect() } else { FxHashSet::default() };
    let mut groups = Vec::new();
    for (entry, facets) in entries.iter().enumerate() {
        let (on_contact, others): (Vec<Facet>, Vec<Facet>) =
            facets.iter().partition(|facet| behind_contacts.contains_key(facet));
        let behind = on_contact.iter().flat_map(|facet| &behind_contacts[facet]).copied().collect();
        let (inner, plain) = others.iter().partition(|facet| model.manufactured && !outside.contains(facet));
        for (placement, facets) in [
            (Placement::Plain, plain),
            (Placement::Inner, inner),
            (Placement::OnContact, on_contact),
            (Placement::BehindContact, behind),
        ] {
            groups.push((Role::Boundary { entry, placement }, facets));
        }
    }
    if model.has_interface_terms() {
        groups.push((Role::Interface, mesh.interfaces().iter().map(|interface| interface.facet).collect()));
    }
    groups
}

/// Differences couple opposite corners only through a full tensor, or through Newton's terms.
fn coupling(model: &Model) -> Coupling {
    let is_diagonal = |material: &Material| {
        [&material.lambda, &material.lambda_im]
            .iter()
            .all(|lambda| lambda[0][1].expr.is_zero() && lambda[1][0].expr.is_zero())
    };
    let five_point = model.scheme.elements == Elements::Differences && model.materials.iter().all(is_diagonal);
    if five_point && !model.is_nonlinear() && !model.changes_connections() && model.driven_totals.is_empty() {
        Coupling::FivePoint
    } else {
        Coupling::All
    }
}

/// The space of the scheme's elements. `sheets` are the facets that carry a condition.
fn plain_space(model: &Model, mesh: &Arc<Mesh>, sheets: impl Iterator<Item = Facet>) -> Result<Space> {
    let mut space = match model.scheme.elements {
        Elements::Lagrange(order) => Space::lagrange(mesh, order)?,
        Elements::Axisymmetric | Elements::Differences => Space::lagrange(mesh, 1)?,
        Elements::Hermite => {
            Space::hermite(mesh, |corners| kinks::of(mesh, model, corners, &sheets.collect::<Vec<Facet>>()))?
        }
    };
    space.interpolates_flux = model.scheme.elements == Elements::Axisymmetric;
    space.zone_ranks = model.zone_ranks.clone();
    Ok(space)
}

/// A point in each driven region.
fn drive_points(model: &Model, mesh: &Mesh) -> Vec<crate::mesh::Point> {
    let is_driven_by = |zone: u32, number: usize| {
        model.materials[zone as usize].drive.as_ref().is_some_and(|drive| drive.number == number)
    };
    let first_cell = |number: usize| mesh.zones.iter().position(|&zone| is_driven_by(zone, number)).unwrap_or(0);
    (0..model.driven_totals.len()).map(|number| mesh.centre(first_cell(number))).collect()
}

/// The loads that are no integrals, and how many at their end are the inflows of floating boundaries.
fn nodal_loads(model: &Model, space: &Space, floating: &[u32]) -> Result<(Vec<NodalLoad>, usize)> {
    let mut loads = Vec::new();
    for source in &model.point_sources {
        // A source on a contact is shared among its sides. Elsewhere they all have the same functions.
        let sides = space.locate_given_in_each_zone(source.at, &source.origin)?;
        let basis = sides.iter().flat_map(|&location| space.basis_at(location));
        let shares = basis.map(|(dof, jet)| (dof as u32, jet[0] / sides.len() as f64)).collect();
        loads.push(NodalLoad { value: source.value.clone(), at: source.at, shares });
    }
    loads.extend(
        (space.function_count() as u32..).zip(&model.driven_totals).map(|(dof, total)| NodalLoad::on(dof, total)),
    );
    let is_region = |&number: &usize| model.materials.iter().any(|material| material.floating == Some(number));
    let (regions, boundaries): (Vec<usize>, Vec<usize>) = (0..floating.len()).partition(is_region);
    loads.extend(
        regions.iter().chain(&boundaries).map(|&own| NodalLoad::on(floating[own], &model.floating[own].inflow)),
    );
    Ok((loads, boundaries.len()))
}

impl Scalar {
    pub(super) fn new(model: Arc<Model>, mesh: &Arc<Mesh>) -> Result<Self> {
        let matchings: Vec<Matching> =
            model.periodic.iter().map(|periodic| periodic.matching(mesh, model.coordinates)).collect::<Result<_>>()?;
        let periodic: Vec<Facet> =
            matchings.iter().flat_map(|matching| matching.pairs.as_flattened()).copied().collect();
        let entry_facets = entry_facets(&model, mesh, &periodic)?;

        let contacts = contact::facets(&model, mesh)?;
        let cuts: Vec<Facet> = contacts.iter().flatten().map(|contact| contact.0).collect();
        let behind_contacts = behind_contacts(mesh, &entry_facets, &cuts);
        let mut groups = facet_groups(&model, mesh, &entry_facets, &behind_contacts);
        groups.push((Role::Periodic, periodic));
        let whole = plain_space(&model, mesh, groups.iter().flat_map(|group| &group.1).copied())?;
        let (space, whole) = if cuts.is_empty() { (whole, None) } else { (whole.cut_along(&cuts), Some(whole)) };
        let space = Arc::new(space.with_shared(&drive_points(&model, mesh)));

        let mut domain = Domain::empty(&space);
        let mut held = Domain::empty(&space);
        let mut roles = vec![Role::Cells];
        let drive_of =
            |zone: usize| Some((space.function_count() + model.materials[zone].drive.as_ref()?.number) as u32);
        domain.add_cells(0, 0..mesh.cell_count(), drive_of);
        for (role, facets) in groups {
            let is_held = match role {
                Role::Boundary { entry, .. } => {
                    matches!(model.boundaries[entry].condition, Condition::Dirichlet(_) | Condition::Floating(_))
                }
                role => role == Role::Periodic,
            };
            if is_held { &mut held } else { &mut domain }.add_facets(roles.len(), facets);
            roles.push(role);
        }
        for (number, facets) in contacts.into_iter().enumerate() {
            let whole = whole.as_ref().unwrap_or(&space);
            let opposed =
                |(facet, across): (Facet, usize)| (facet, whole.opposites(&space, facet.cell as usize, across));
            domain.add_contacts(roles.len(), facets.into_iter().map(opposed));
            roles.push(Role::Contact(number));
        }

        let mut constraints = ConstraintsBuilder::new(space.len());
        let prescribed = dirichlet::prescribe(&model, &held, &roles, &mut constraints);
        let floating = floating::tie(&model, &held, &roles, &prescribed, &mut constraints)?;
        for (number, (periodic, matching)) in model.periodic.iter().zip(&matchings).enumerate() {
            periodic.tie(number, matching, &space, &mut constraints)?;
        }
        let (nodal_loads, floating_boundaries) = nodal_loads(&model, &space, &floating)?;
        let constraints = constraints.finish();
        let mut latent_heat = None;
        if model.has_latent_heat() {
            latent_heat = Some(Arc::new(LatentHeat::new(&model, &space, &constraints)?));
        }
        let equation = Equation {
            regime: model.regime,
            coordinates: model.coordinates,
            nonlinear: model.is_nonlinear(),
            terms: domain
                .patches
                .par_iter()
                .map(|patch| terms::of_patch(&model, mesh, patch, roles[patch.group]))
                .collect(),
            assembler: Assembler::lazy(Arc::new(domain), constraints, coupling(&model)),
            prescribed,
            offsets: model.periodic.iter().map(|periodic| periodic.jump.clone()).collect(),
            boundary_checks: model.periodic.iter().flat_map(|periodic| periodic.checks.clone()).collect(),
            nodal_loads,
            nodal_terms: latent_heat.clone().map(|latent_heat| latent_heat as Arc<dyn NodalTerms>),
            given: g::given_functions(&model, &space)?,
            data: model.formulas(),
        };
        Ok(Self {
            model,
            equation,
            held: Arc::new(held),
            entry_facets,
            behind_contacts,
            matchings,
            latent_heat,
            floating,
            floating_boundaries,
            roles,
        })
    }
}
